/* The node's cache: locking and fetching pages, shipping them, and the clock that replaces them. */
#include "client/node/state.h"

#include "bess/base/memory.h"

static void recall_from_users(struct node *node, const struct node_user *except, struct run run,
                              enum lock_mode keep)
{
    list_each (at, &node->users) {
        if (except && at == &except->in_node)
            continue;
        struct node_user *user = user_at(at);
        for (uint32_t page = run.first; run_holds(run, page); page++)
            user->recall(user, page, keep);
        user->settle(user);
    }
}

int cache_ship(struct node *node, uint32_t page)
{
    struct frame *frame = map_get(&node->frames, page);
    if (!frame || !frame->last_lsn)
        return BESS_OK;
    int rc = log_force(node->log, frame->last_lsn);
    if (rc)
        return rc;
    /* The node has the whole page locked, so it may send the whole page. */
    struct dpt_entry *entry = map_at(&node->dpt.pages, page);
    struct ship ship = {.page = page, .through = entry->through, .image = frame_bytes(node, page)};
    rc = node->link->ship(node->link, log_mark_of(node->log), &ship);
    if (rc)
        return rc;
    entry->shipped_through = entry->through;
    entry->shipped_lsn = log_end(node->log);
    frame->last_lsn = 0;
    return BESS_OK;
}

static void remove_frame(struct node *node, uint32_t page)
{
    struct frame *frame = map_get(&node->frames, page);
    if (!frame)
        return;
    list_remove(&frame->in_clock);
    map_remove(&node->frames, page);
    memory_delete(frame);
}

static void discard(struct node *node, struct run run)
{
    if (!run.count)
        return;
    recall_from_users(node, NULL, run, LOCK_NONE);
    node->store->discard(node->store, run);
    for (uint32_t page = run.first; run_holds(run, page); page++)
        remove_frame(node, page);
    node->evictions += run.count;
}

static bool wanted_by_users(struct node *node, uint32_t page)
{
    bool wanted = false;
    list_each (at, &node->users)
        wanted |= user_at(at)->age(user_at(at), page);
    return wanted;
}

/* The thesis's clock: a page that is open is closed and passed over, and one that is still closed when the
 * hand comes round again is replaced. After two rounds, what is left is pinned. */
static int evict(struct node *node, size_t keep, struct run spared)
{
    struct list victims;
    list_init(&victims);
    size_t staying = node->frames.count;
    for (size_t steps = 2 * staying; steps > 0 && staying > keep; steps--) {
        struct frame *frame = CONTAINER_OF(node->clock.next, struct frame, in_clock);
        bool stays = run_holds(spared, frame->page) || wanted_by_users(node, frame->page);
        list_remove(&frame->in_clock);
        list_append(stays ? &node->clock : &victims, &frame->in_clock);
        staying -= !stays;
    }
    list_each (at, &node->users)
        user_at(at)->settle(user_at(at));

    int rc = BESS_OK;
    struct run run = {0, 0};
    list_each_safe (at, &victims) {
        uint32_t page = CONTAINER_OF(at, struct frame, in_clock)->page;
        list_remove(at);
        list_append(&node->clock, at);
        if (!rc)
            rc = cache_ship(node, page);
        if (rc)
            continue;
        if (page != run.first + run.count) {
            discard(node, run);
            run = (struct run){page, 0};
        }
        run.count++;
    }
    discard(node, run);
    return rc;
}

static int make_room(struct node *node, struct run run)
{
    size_t missing = 0;
    for (uint32_t page = run.first; run_holds(run, page); page++)
        missing += !map_get(&node->frames, page);
    if (!missing || node->frames.count + missing <= node->sweep_at)
        return BESS_OK;
    size_t room = missing + sweep_pages(node);
    int rc = evict(node, node->cache_pages - min64(room, node->cache_pages), run);
    /* Even if pins leave too few to evict, sweeps stay apart: the log's room for rollback counts on that. */
    if (!rc)
        node->sweep_at = max64(node->cache_pages, node->frames.count + room);
    return rc;
}

static int add_frames(struct node *node, struct run run)
{
    int rc = BESS_OK;
    for (uint32_t page = run.first; !rc && run_holds(run, page); page++) {
        struct frame *frame = map_add_new(&node->frames, page, sizeof *frame);
        if (frame) {
            frame->page = page;
            list_append(&node->clock, &frame->in_clock);
        } else {
            rc = fail_memory();
        }
    }
    if (!rc)
        rc = node->store->install(node->store, run, node->arrivals);
    for (uint32_t page = run.first; rc && run_holds(run, page); page++)
        remove_frame(node, page);
    return rc;
}

enum need { NEED_NOTHING, NEED_LOCK, NEED_PAGE };

static enum need need_of(const struct node *node, uint32_t page, enum lock_mode mode)
{
    if (!map_get(&node->frames, page))
        return NEED_PAGE;
    return mode == LOCK_EXCLUSIVE && lock_set_mode(&node->locks, page) < mode ? NEED_LOCK : NEED_NOTHING;
}

static int fetch(struct node *node, struct run run, enum lock_mode mode, enum need need)
{
    uint64_t psns[FETCH_PAGES_MAX];
    struct fetch fetch = {run, mode, psns, need == NEED_PAGE ? node->arrivals : NULL};

    /* A write intent records the log's epoch, which is how a copy from before it can be told. */
    int rc = mode == LOCK_EXCLUSIVE ? log_start(node->log) : BESS_OK;
    if (!rc)
        rc = node->link->fetch(node->link, log_mark_of(node->log), &fetch);
    if (rc)
        return rc;
    node->page_count = max32(node->page_count, (extent_of(run.first) + 1) * EXTENT_PAGES);
    rc = lock_set_raise(&node->locks, run, mode);
    if (!rc && need == NEED_PAGE)
        rc = add_frames(node, run);
    for (uint32_t i = 0; !rc && i < run.count; i++) {
        /* R3: an exclusive grant raises the page's PSN above the server's. */
        struct frame *frame = map_at(&node->frames, run.first + i);
        frame->psn = max64(frame->psn, psns[i]) + (mode == LOCK_EXCLUSIVE);
    }
    return rc;
}

int node_acquire(struct node *node, struct node_user *user, struct run run, enum lock_mode mode)
{
    int rc = make_room(node, run);
    for (uint32_t page = run.first; !rc && run_holds(run, page);) {
        enum need need = need_of(node, page, mode);
        struct run alike = {page++, 1};
        for (; run_holds(run, page) && alike.count < FETCH_PAGES_MAX && need_of(node, page, mode) == need;
             page++)
            alike.count++;
        if (need != NEED_NOTHING)
            rc = fetch(node, alike, mode, need);
    }
    if (!rc)
        recall_from_users(node, user, run, mode == LOCK_EXCLUSIVE ? LOCK_NONE : LOCK_SHARED);
    return rc;
}
