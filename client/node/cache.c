/* The node's cache: its frames, shipping them, and the clock that replaces them. */
#include "client/node/state.h"

#include "bess/base/memory.h"

/* Two-phase locking: the transaction's lock outlasts its copy. For lack of memory the grant stays instead,
 * which is no failure, and must not replace the message of one that the caller is cleaning up after. */
static bool keep_lock(struct node_user *user, uint32_t page)
{
    char present[MESSAGE_MAX];
    error_save(present);
    if (lock_set_add(&user->used, page, lock_set_get(&user->granted, page)) == BESS_OK)
        return true;
    error_restore(present);
    return false;
}

static void recall(struct node_user *user, uint32_t page)
{
    user->recall(user, page);
    objects_forget(user, page);
    if (!user->running || keep_lock(user, page))
        lock_set_lower(&user->granted, page, LOCK_NONE);
}

void cache_recall_whole(struct node *node, const struct node_user *except, struct run run,
                        enum lock_mode keep)
{
    list_each (at, &node->users) {
        if (except && at == &except->in_node)
            continue;
        /* A running user that has none of them must not even be called: this may not be its thread. */
        struct node_user *user = user_at(at);
        if (lock_set_strongest(&user->granted, run) <= keep)
            continue;
        for (uint32_t page = run.first; run_holds(run, page); page++)
            if (lock_set_mode(&user->granted, page) > keep)
                recall(user, page);
        user->settle(user);
    }
}

void cache_recall(struct node *node, const struct node_user *except, struct run run, enum lock_mode keep)
{
    cache_recall_whole(node, except, run, keep);
    list_each (at, &node->users) {
        if (except && at == &except->in_node)
            continue;
        struct node_user *user = user_at(at);
        for (uint32_t page = run.first; user->objects.count && run_holds(run, page); page++) {
            objects_unready(user, page, keep);
            if (keep == LOCK_NONE && map_get(&user->objects, page)) {
                recall(user, page);
                user->settle(user);
            }
        }
    }
}

void cache_recall_all(struct node_user *user)
{
    map_each (entry, &user->granted.extents) {
        const uint64_t *held = ((const struct extent_locks *)entry->value)->held;
        for (uint32_t i = 0; (i = bits_find(held, i, EXTENT_PAGES, true)) < EXTENT_PAGES; i++)
            user->recall(user, (uint32_t)entry->key * EXTENT_PAGES + i);
    }
    map_each (entry, &user->objects)
        user->recall(user, (uint32_t)entry->key);
    user->settle(user);
    lock_set_free(&user->granted);
    objects_free(user);
}

static void pack(struct node *node, const struct frame *frame, struct ship *ship)
{
    const uint8_t *bytes = frame_bytes(node, frame->page);
    const struct object_use *use = objects_running(node, frame->page);
    uint8_t logged[PAGE_BYTES];
    if (use && use->logged) {
        copy_grains(logged, bytes, grains_without(frame->unshipped, use->changing));
        copy_grains(logged, use->logged, use->changing);
        bytes = logged;
    } else if (lock_set_mode(&node->locks, frame->page) == LOCK_EXCLUSIVE) {
        ship->image = bytes;
        return;
    }
    ship->patch =
        (struct patch){node->ship_patch, patch_of_grains(node->ship_patch, bytes, frame->unshipped)};
}

int cache_ship(struct node *node, uint32_t page)
{
    struct frame *frame = map_get(&node->frames, page);
    if (!frame || !frame->last_lsn)
        return BESS_OK;
    /* R1: the server must get no change that a crash could leave without its record. */
    int rc = log_force(node->log, frame->last_lsn);
    if (rc)
        return rc;
    struct dpt_entry *entry = map_at(&node->dpt.pages, page);
    struct ship ship = {.page = page, .through = entry->through};
    pack(node, frame, &ship);
    rc = node->link->calls->ship(node->link, log_mark_of(node->log), &ship);
    if (rc)
        return rc;
    entry->shipped_through = entry->through;
    entry->shipped_lsn = log_end(node->log);
    frame->last_lsn = 0;
    frame->unshipped = NO_GRAINS;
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
    for (uint32_t page = run.first; run_holds(run, page); page++)
        remove_frame(node, page);
    node->store->discard(node->store, run);
}

void cache_drop(struct node *node, uint32_t page)
{
    cache_recall(node, NULL, (struct run){page, 1}, LOCK_NONE);
    if (map_get(&node->frames, page))
        discard(node, (struct run){page, 1});
}

static void replace(struct node *node, struct run run)
{
    if (!run.count)
        return;
    cache_recall(node, NULL, run, LOCK_NONE);
    discard(node, run);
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
        if (page != run.first + run.count || page % EXTENT_PAGES == 0) {
            replace(node, run);
            run = (struct run){page, 0};
        }
        run.count++;
    }
    replace(node, run);
    return rc;
}

int cache_make_room(struct node *node, struct run run)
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

int cache_add(struct node *node, struct run run, const uint8_t *bytes)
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
        rc = node->store->install(node->store, run, bytes);
    for (uint32_t page = run.first; rc && run_holds(run, page); page++)
        remove_frame(node, page);
    return rc;
}
