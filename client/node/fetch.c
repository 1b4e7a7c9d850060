/* Fetching from the page server, and taking in what it grants. */
#include "client/node/state.h"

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
    for (uint32_t i = 0; user && user->demotes && fetch->mode == LOCK_EXCLUSIVE && i < run.count; i++)
        (void)numbers_add(&user->exclusive, run.first + i);
    return run.count > 1 ? lock_set_raise(&node->locks, run, fetch->mode)
                         : lock_set_add(&node->locks, run.first, lock);
}

/* A fetch that lets go of the latch while it waits. */
struct parked {
    struct aside aside;
    struct request *request;
    uint64_t users; /* as the server was told */
    uint32_t listens;
};

enum { ASK_AGAIN = 1, LISTENS_MAX = 2 };

static bool is_alone(const struct node *node, const struct node_user *user)
{
    list_each (at, &node->users)
        if (user_at(at) != user && user_at(at)->running)
            return false;
    return true;
}

/* Most replies come at once, and sooner to a thread that listens for its own. */
static int wait_aside(struct aside *aside, uint64_t ms)
{
    struct parked *parked = CONTAINER_OF(aside, struct parked, aside);
    struct node_user *user = parked->request->user;
    if (parked->listens++ < LISTENS_MAX && is_alone(user->node, user))
        return BESS_NOT_FOUND;
    user->was_aside = true;
    int rc = node_pause(user->node, user, ms);
    if (!rc && user->node->deferred.count && request_holds_up(parked->request) & ~parked->users)
        return ASK_AGAIN; /* they may be in a deadlock that the server cannot see */
    return rc;
}

static int fetch_aside(struct node *node, struct request *request, struct fetch *fetch)
{
    uint8_t bytes[ASIDE_BYTES] __attribute__((aligned(LINE_BYTES)));
    struct granted granted;
    struct parked parked = {{wait_aside}, request, 0, 0};
    request_enter(request);
    request->fetching = true;
    uint64_t deadline_ms = now_ms_of(node) + fetch->wait_ms;
    for (;;) {
        granted.bytes = bytes;
        parked.users = fetch->users = request_holds_up(request);
        int rc =
            node->link->calls->fetch(node->link, share_mark(&node->share), fetch, &parked.aside, &granted);
        if (rc != ASK_AGAIN)
            return rc ? rc : take_grant(node, request->user, fetch, &granted);
        fetch->wait_ms = deadline_ms - min64(deadline_ms, now_ms_of(node));
        fetch->want_bytes = true; /* the server may think that it has sent them */
    }
}

static int fetch_now(struct node *node, struct node_user *user, const struct fetch *fetch)
{
    struct granted granted;
    granted.bytes = node->arrivals;
    int rc = node->link->calls->fetch(node->link, share_mark(&node->share), fetch, NULL, &granted);
    return rc ? rc : take_grant(node, user, fetch, &granted);
}

int fetch_from_server(struct node *node, struct node_user *user, struct request *request, struct fetch *fetch)
{
    /* A write intent records the log's epoch, which is how a copy from before it can be told. */
    int rc = fetch->mode == LOCK_EXCLUSIVE ? share_start(&node->share) : BESS_OK;
    if (rc)
        return rc;
    return request && node->latch && !fetch->guess ? fetch_aside(node, request, fetch)
                                                   : fetch_now(node, user, fetch);
}
