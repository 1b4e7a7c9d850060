/* "May I use these pages, or this object?": locking and fetching for a user. */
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

static int fail_without_bytes(uint32_t page)
{
    return fail(BESS_CORRUPT, "the server granted page %u without its bytes", page);
}

/* Refreshes the grains that the node has not had locked. The others may have changes that the server lacks.
 */
static int merge(struct node *node, struct node_user *user, uint32_t page, struct grains granted,
                 const uint8_t *bytes)
{
    struct grains fresh = grains_without(granted, lock_set_get(&node->locks, page).held);
    if (!grains_any(fresh))
        return BESS_OK;
    if (!bytes)
        return fail_without_bytes(page);
    cache_recall(node, user, (struct run){page, 1}, LOCK_NONE);
    copy_grains(frame_bytes(node, page), bytes, fresh);
    if (user)
        user->merged(user, page, fresh);
    return BESS_OK;
}

/* The lock comes last, so that a failure leaves nothing usable half done. */
static int take_grant(struct node *node, struct node_user *user, const struct fetch *fetch,
                      const struct granted *granted)
{
    struct run run = fetch->run;
    struct page_lock lock = granted->whole ? lock_on_page(fetch->mode) : fetch_lock(fetch);
    bool missing = !map_get(&node->frames, run.first);
    int rc = BESS_OK;
    for (uint32_t i = 0; !rc && i < granted->predecessor_count; i++)
        rc = predecessors_note(node, &granted->predecessors[i]);
    if (!rc && missing)
        rc = granted->has_bytes ? cache_add(node, run, granted->bytes) : fail_without_bytes(run.first);
    for (uint32_t i = 0; !rc && i < run.count; i++) {
        /* R3: an exclusive grant raises the page's PSN above the server's. */
        struct frame *frame = map_at(&node->frames, run.first + i);
        frame->psn = max64(frame->psn, granted->psns[i]) + (fetch->mode == LOCK_EXCLUSIVE);
        if (!missing)
            rc = merge(node, user, frame->page, lock.held,
                       granted->has_bytes ? granted->bytes + page_offset(i) : NULL);
    }
    if (rc)
        return rc;
    return run.count > 1 ? lock_set_raise(&node->locks, run, fetch->mode)
                         : lock_set_add(&node->locks, run.first, lock);
}

static int fetch(struct node *node, struct want want, struct run run, enum need need)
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
    };
    struct granted granted;
    granted.bytes = node->arrivals;

    /* A write intent records the log's epoch, which is how a copy from before it can be told. */
    int rc = want.mode == LOCK_EXCLUSIVE ? log_start(node->log) : BESS_OK;
    if (!rc)
        rc = node->link->calls->fetch(node->link, log_mark_of(node->log), &fetch, &granted);
    if (!rc)
        return take_grant(node, want.user, &fetch, &granted);

    /* Two readers that both go on to write are the commonest deadlock. */
    bool upgrade = !fetch.guess && need == NEED_LOCK && !grains_any(want.part);
    struct contention *contention = rc == BESS_CONFLICT && upgrade ? contention_note(node, run.first) : NULL;
    if (contention)
        contention->written = true;
    return rc;
}

/* The grant is noted before the link is used again, for a callback may come then. */
static int grant(struct node *node, struct want want, struct run run, enum need need)
{
    if (need == NEED_MERGE && want.guess)
        return BESS_CONFLICT; /* another node has had some of it lately */
    int rc = need == NEED_NOTHING ? BESS_OK : fetch(node, want, run, need);
    if (rc)
        return rc;
    cache_recall(node, want.user, run, want.mode == LOCK_EXCLUSIVE ? LOCK_NONE : LOCK_SHARED);
    if (!want.user || grains_any(want.part))
        return BESS_OK;
    for (uint32_t page = run.first; node->contended.count && run_holds(run, page); page++)
        if (contention_of(node, page))
            (void)numbers_add(&want.user->watched, page);
    return lock_set_raise(&want.user->granted, run, want.mode);
}

static int grant_run(struct node *node, struct want want, struct run run)
{
    int rc = cache_make_room(node, run);
    uint32_t most = FETCH_PAGES_MAX;
    for (uint32_t page = run.first; !rc && run_holds(run, page);) {
        enum need need = need_of(node, page, &want);
        struct run alike = {page, 1};
        while (run_holds(run, page + alike.count) && alike.count < most &&
               need_of(node, page + alike.count, &want) == need)
            alike.count++;
        rc = grant(node, want, alike, need);
        if (rc == BESS_CONFLICT && alike.count > 1 && !want.guess) {
            most = 1; /* only single pages are waited for */
            rc = BESS_OK;
        } else {
            page += alike.count;
        }
    }
    node->needs_server |= rc && !node->link->joined;
    return rc;
}

/* The holder may be waiting for records of this node's that the server had no room to hold, which is a
 * deadlock that the server cannot see. So a node that is behind waits a little at a time, and replays in
 * between. */
static int await_grant(struct node *node, struct want want, struct run run)
{
    enum { STEP_MS = 500 };
    for (uint64_t left_ms = want.user->wait_ms;; left_ms -= want.wait_ms) {
        want.wait_ms = node->replay.pages.count ? min64(left_ms, STEP_MS) : left_ms;
        int rc = grant_run(node, want, run);
        if ((rc != BESS_BUSY && rc != BESS_UNAVAILABLE) || want.wait_ms == left_ms)
            return rc;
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

static int await_recovery(struct node *node, struct run run, uint64_t wait_ms)
{
    enum { PAUSE_MS = 20 };
    uint32_t page;
    if (!is_recovering(node, run, &page))
        return BESS_OK;
    uint64_t deadline = node->link->calls->now_ms(node->link) + wait_ms;
    for (;;) {
        int rc = catch_up(node);
        if (rc && rc != BESS_UNAVAILABLE)
            return rc;
        if (!is_recovering(node, run, &page))
            return BESS_OK;
        if (node->link->calls->now_ms(node->link) >= deadline)
            return fail_behind(node, page);
        node->link->calls->pause(node->link, PAUSE_MS);
    }
}

static bool worth_guessing(const struct node *node, struct run run)
{
    uint32_t page;
    bool unwise = is_recovering(node, run, &page);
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
                       cache_make_room(node, block) == BESS_OK &&
                       fetch(node, (struct want){user, LOCK_SHARED, true, true, NO_GRAINS, user->wait_ms},
                             block, NEED_PAGE) == BESS_OK;
        node->scan_next = goes_on ? block.first + size : 0;
    }
    if (run.count >= size / 2 && !map_get(&node->frames, last))
        node->scan_next = (last / size + 1) * size;
}

int node_acquire(struct node *node, struct node_user *user, struct run run, enum lock_mode mode)
{
    const struct contention *contention = run.count == 1 ? contention_of(node, run.first) : NULL;
    /* Declaring an object reads its slot and its map. To guess there would shut out the other nodes' objects.
     */
    if (contention && contention->written && !user->read_only && (!user->declares || user->retries))
        mode = LOCK_EXCLUSIVE;
    int rc = await_recovery(node, run, user->wait_ms);
    if (rc)
        return rc;
    follow_scan(node, user, run, mode);
    return await_grant(node, (struct want){.user = user, .mode = mode}, run);
}

int node_guess(struct node *node, struct node_user *user, struct run run, enum lock_mode mode)
{
    if (!worth_guessing(node, run))
        return BESS_CONFLICT;
    follow_scan(node, user, run, mode);
    return grant_run(node, (struct want){.user = user, .mode = mode, .guess = true, .wait_ms = user->wait_ms},
                     run);
}

static int acquire_object(struct node *node, struct node_user *user, const struct declaration *declaration)
{
    struct run run = {declaration->page, 1};
    /* The wait comes first. It may undo a loser, which recalls the page from each user that has entered it.
     */
    int rc = await_recovery(node, run, user->wait_ms);
    if (rc)
        return rc;
    struct object_use *use = objects_enter(user, run.first);
    struct want want = {.user = user, .mode = declaration->mode, .part = declaration->object};
    rc = use ? await_grant(node, want, run) : fail_memory();
    if (rc)
        return rc;
    ((struct frame *)map_at(&node->frames, run.first))->declared = true;
    use->ready = min32(lock_set_mode(&node->locks, run.first), declaration->mode);
    return objects_add(node, user, use, declaration);
}

int node_declare(struct node *node, struct node_user *user, const struct declaration *declaration)
{
    struct object_use *use = objects_enter_ready(user, declaration->page, declaration->mode);
    return use ? objects_add(node, user, use, declaration) : acquire_object(node, user, declaration);
}

int acquire_for_undo(struct node *node, uint32_t page, struct grains grains)
{
    if (replay_is_behind(&node->replay, page))
        return fail_behind(node, page);
    struct want want = {.mode = LOCK_EXCLUSIVE, .part = grains, .wait_ms = node->wait_ms};
    return grant_run(node, want, (struct run){page, 1});
}
