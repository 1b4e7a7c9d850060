/* "May I use these pages, or this object?": what a user lacks, and whom it must wait for. */
#include "client/node/state.h"

enum need {
    NEED_NOTHING,
    NEED_LOCK,  /* a stronger one, on a page that is current throughout */
    NEED_MERGE, /* the bytes too, for a page that is in the cache */
    NEED_PAGE,
};

/* One user's call. The user is NULL for undo. */
struct want {
    struct node_user *user;
    enum lock_mode mode;
    bool guess, scanning;
    struct grains part; /* as in a fetch */
    uint64_t wait_ms;
};

static enum need need_of(const struct node *node, uint32_t page, const struct want *want)
{
    if (!map_get(&node->frames, page))
        return NEED_PAGE;
    enum lock_mode whole = lock_set_mode(&node->locks, page);
    if (whole >= want->mode || (grains_any(want->part) && lock_includes(lock_set_get(&node->locks, page),
                                                                        lock_on(want->part, want->mode))))
        return NEED_NOTHING;
    return whole == LOCK_SHARED ? NEED_LOCK : NEED_MERGE;
}

static int fetch(struct node *node, struct want want, struct request *request, struct run run, enum need need)
{
    struct fetch fetch = {
        .run = run,
        .mode = want.mode,
        .part = want.part,
        .want_bytes = need != NEED_LOCK,
        .guess = want.guess || run.count > 1,
        .scanning = want.scanning,
        .undoing = !want.user,
        .retries = want.user ? want.user->retries : UINT32_MAX,
        .wait_ms = want.wait_ms,
        .users = UINT64_MAX,
    };
    int rc = fetch_from_server(node, want.user, request, &fetch);

    /* Two readers that both go on to write are the commonest deadlock. */
    bool upgrade = !fetch.guess && need == NEED_LOCK && !grains_any(want.part);
    struct contention *contention = rc == BESS_CONFLICT && upgrade ? contention_note(node, run.first) : NULL;
    if (contention)
        contention->written = true;
    return rc;
}

/* Bytes may come in under a user only if it has the page to itself. And if another node is waiting for those
 * who have the page, a newcomer must not join them. */
static enum lock_mode mode_among_users(const struct node *node, const struct want *want, struct run run,
                                       enum need need)
{
    if (want->mode == LOCK_EXCLUSIVE)
        return LOCK_EXCLUSIVE;
    for (uint32_t page = run.first; run_holds(run, page); page++) {
        const struct deferred_callback *callback = map_get(&node->deferred, page);
        if ((need != NEED_NOTHING && lock_set_mode(&node->locks, page) == LOCK_NONE) ||
            (callback && grains_any(callback->wanted.exclusive) && user_holds(want->user, page) == LOCK_NONE))
            return LOCK_EXCLUSIVE;
    }
    return LOCK_SHARED;
}

/* The grant is noted before the link is used again, for a callback may come then. */
static int grant(struct node *node, struct want want, struct request *request, struct run run, enum need need)
{
    if (need != NEED_NOTHING && node->away)
        return fail(BESS_UNAVAILABLE, "page %u was not checked out%s; call bess_checkin to rejoin the server",
                    run.first, need == NEED_PAGE ? "" : " for this use");
    if (need == NEED_MERGE && want.guess)
        return BESS_CONFLICT; /* another node has had some of it lately */
    if (request && node->unclaimed_loser)
        return fail(BESS_CONFLICT, "another transaction of this node has yet to be rolled back");

    /* First, for they could begin while the fetch waits. */
    cache_recall(node, want.user, run, !request || request->mode == LOCK_EXCLUSIVE ? LOCK_NONE : LOCK_SHARED);
    int rc = need == NEED_NOTHING ? BESS_OK : fetch(node, want, request, run, need);
    if (rc || !want.user || grains_any(want.part))
        return rc;
    for (uint32_t page = run.first; node->contended.count && run_holds(run, page); page++)
        if (contention_of(node, page))
            (void)numbers_add(&want.user->watched, page);
    return lock_set_raise(&want.user->granted, run, want.mode);
}

static bool has_company(const struct node *node)
{
    return node->users.next != node->users.previous;
}

static int grant_run(struct node *node, struct want want, struct run run)
{
    int rc = clock_make_room(node, want.user, run);
    struct request request = {.user = want.user, .mode = want.mode, .arrival = UINT64_MAX};
    uint64_t deadline_ms = 0;
    uint32_t most = FETCH_PAGES_MAX;
    for (uint32_t page = run.first; !rc && run_holds(run, page);) {
        enum need need = need_of(node, page, &want);
        struct run alike = {page, 1};
        while (run_holds(run, page + alike.count) && alike.count < most &&
               need_of(node, page + alike.count, &want) == need)
            alike.count++;
        request.run = alike;
        if (want.user)
            request.mode = mode_among_users(node, &want, alike, need);
        bool blocked = want.user && has_company(node) && request_is_blocked(&request);
        if (blocked && alike.count == 1 && !want.guess) {
            deadline_ms = deadline_ms ? deadline_ms : now_ms_of(node) + want.wait_ms;
            rc = request_wait(&request, deadline_ms);
            most = 1;
            continue;
        }
        request.is_victim = false;
        rc = blocked ? BESS_CONFLICT : grant(node, want, want.user ? &request : NULL, alike, need);
        if (want.user)
            request_leave(&request);
        if (rc == BESS_CONFLICT && alike.count > 1 && !want.guess) {
            most = 1; /* only single pages are waited for */
            rc = BESS_OK;
        } else {
            page += alike.count;
        }
    }
    if (want.user)
        request_leave(&request);
    node->needs_server |= rc && !node->link->joined;
    return rc;
}

/* The holder may be waiting for records of this node's that the server had no room to hold, which is a
 * deadlock that the server cannot see. So a node that is behind waits a little at a time, and replays in
 * between. */
static int await_grant(struct node *node, struct want want, struct run run)
{
    enum { STEP_MS = 500 };
    const struct node_user *user = want.user;
    bool impatient = user->patience_ms && user->patience_ms < user->wait_ms;
    for (uint64_t left_ms = impatient ? user->patience_ms : user->wait_ms;; left_ms -= want.wait_ms) {
        want.wait_ms = node->replay.pages.count ? min64(left_ms, STEP_MS) : left_ms;
        int rc = grant_run(node, want, run);
        if (rc != BESS_BUSY && (rc != BESS_UNAVAILABLE || node->away))
            return rc;
        if (want.wait_ms == left_ms)
            return impatient ? BESS_CONFLICT : rc;
        rc = catch_up(node);
        if (rc && rc != BESS_UNAVAILABLE)
            return rc;
    }
}

static bool is_recovering(const struct node *node, struct run run, uint32_t *page)
{
    if (!node->replay.pages.count && lock_set_is_unused(&node->claims))
        return false;
    for (*page = run.first; run_holds(run, *page); ++*page)
        if (replay_is_behind(&node->replay, *page) || grains_any(lock_set_get(&node->claims, *page).held))
            return true;
    return false;
}

static int await_recovery(struct node *node, struct node_user *user, struct run run)
{
    enum { PAUSE_MS = 20 };
    uint32_t page;
    if (!is_recovering(node, run, &page))
        return BESS_OK;
    uint64_t deadline = now_ms_of(node) + user->wait_ms;
    for (;;) {
        int rc = catch_up(node);
        if (rc && rc != BESS_UNAVAILABLE)
            return rc;
        if (!is_recovering(node, run, &page))
            return BESS_OK;
        if (!node->link->joined) { /* invariant 7 */
            node->needs_server = true;
            return fail(BESS_CONFLICT, "the node lost its page server while page %u awaited replay", page);
        }
        if (now_ms_of(node) >= deadline)
            return fail_behind(node, page);
        rc = node_pause(node, user, PAUSE_MS);
        if (rc)
            return rc;
    }
}

static bool worth_guessing(const struct node *node, struct run run)
{
    uint32_t page;
    bool unwise = node->rehearsing || is_recovering(node, run, &page);
    for (page = run.first; !unwise && node->contended.count && run_holds(run, page); page++)
        unwise = contention_of(node, page) != NULL;
    return !unwise;
}

static bool all_missing(const struct node *node, struct run run)
{
    for (uint32_t page = run.first; run_holds(run, page); page++)
        if (map_get(&node->frames, page))
            return false;
    return true;
}

/* After a long read that missed, whole blocks are fetched in order as the user reaches them, whatever kinds
 * of page they hold. That lets a link keep one ahead. They go only to the cache, so they do not count as in
 * use. */
static void follow_scan(struct node *node, struct node_user *user, struct run run, enum lock_mode mode)
{
    uint32_t size = node->scan_pages;
    if (mode != LOCK_SHARED || !size)
        return;
    uint32_t last = run.first + run.count - 1;
    while (node->scan_next && run.first < node->scan_next + size && last >= node->scan_next) {
        struct run block = {node->scan_next, size};
        bool goes_on = all_missing(node, block) && worth_guessing(node, block) &&
                       !page_is_requested(node, block, false) &&
                       clock_make_room(node, user, block) == BESS_OK &&
                       fetch(node, (struct want){user, LOCK_SHARED, true, true, NO_GRAINS, user->wait_ms},
                             NULL, block, NEED_PAGE) == BESS_OK;
        node->scan_next = goes_on ? block.first + size : 0;
    }
    if (run.count >= size / 2 && !map_get(&node->frames, last))
        node->scan_next = (last / size + 1) * size;
}

static void begin_call(struct node *node, struct node_user *user, struct run run)
{
    node_lock(node);
    clock_catch_up(user, run);
}

static int end_call(struct node *node, struct node_user *user, int status)
{
    user->page_count = node->link->page_count;
    if (has_company(node)) {
        const struct log *log = share_lock(&node->share);
        user->seen_lsn = log->promised_lsn > log_durable_end(log) ? log->promised_lsn : 0;
        share_unlock(&node->share);
    }
    /* What had to wait for a fetch that was aside. */
    if (user->was_aside && !status) {
        answer_deferred(node);
        node->link->calls->poll(node->link);
    }
    user->was_aside = false;
    node_unlock(node);
    return status;
}

int node_acquire(struct node *node, struct node_user *user, struct run run, enum lock_mode mode)
{
    begin_call(node, user, run);
    const struct contention *contention = run.count == 1 ? contention_of(node, run.first) : NULL;
    /* Declaring an object reads its slot and its map. To guess there would shut out the other nodes' objects.
     */
    if (contention && contention->written && !user->read_only && (!user->declares || user->retries))
        mode = LOCK_EXCLUSIVE;
    int rc = await_recovery(node, user, run);
    if (!rc) {
        follow_scan(node, user, run, mode);
        rc = await_grant(node, (struct want){.user = user, .mode = mode}, run);
    }
    return end_call(node, user, rc);
}

int node_guess(struct node *node, struct node_user *user, struct run run, enum lock_mode mode)
{
    begin_call(node, user, run);
    int rc = BESS_CONFLICT;
    if (worth_guessing(node, run)) {
        follow_scan(node, user, run, mode);
        rc = grant_run(
            node, (struct want){.user = user, .mode = mode, .guess = true, .wait_ms = user->wait_ms}, run);
    }
    return end_call(node, user, rc);
}

static int acquire_object(struct node *node, struct node_user *user, const struct declaration *declaration)
{
    struct run run = {declaration->page, 1};
    clock_catch_up(user, run);
    int rc = await_recovery(node, user, run);
    if (!rc)
        rc = await_grant(
            node, (struct want){.user = user, .mode = declaration->mode, .part = declaration->object}, run);
    struct object_use *use = rc ? NULL : objects_enter(user, run.first);
    if (!use)
        return rc ? rc : fail_memory();
    ((struct frame *)map_at(&node->frames, run.first))->declared = true;
    use->mode = max32(use->mode, declaration->mode);
    use->ready = min32(lock_set_mode(&node->locks, run.first), declaration->mode);
    return objects_add(node, user, use, declaration);
}

int node_declare(struct node *node, struct node_user *user, const struct declaration *declaration)
{
    node_lock(node);
    if (declaration->narrows)
        objects_narrow(user, declaration->page);
    struct object_use *use = objects_enter_ready(user, declaration->page, declaration->mode);
    if (!use)
        return end_call(node, user, acquire_object(node, user, declaration));
    int rc = objects_add(node, user, use, declaration);
    node_unlock(node);
    return rc;
}

bool node_widen(struct node *node, struct node_user *user, uint32_t page, enum lock_mode mode)
{
    node_lock(node);
    bool widens = lock_set_mode(&node->locks, page) >= mode && user_holds(user, page) >= mode &&
                  !contention_of(node, page) && !map_get(&node->deferred, page) &&
                  lock_set_raise(&user->granted, (struct run){page, 1}, mode) == BESS_OK;
    node_unlock(node);
    return widens;
}

int acquire_for_undo(struct node *node, uint32_t page, struct grains grains)
{
    if (replay_is_behind(&node->replay, page))
        return fail_behind(node, page);
    struct want want = {.mode = LOCK_EXCLUSIVE, .part = grains, .wait_ms = node->wait_ms};
    return grant_run(node, want, (struct run){page, 1});
}
