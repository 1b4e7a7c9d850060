/* The node's cache: its frames, who has them, and shipping them. */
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
    if (map_get(&user->aging, page))
        map_remove(&user->aging, page);
    if (!user->running || keep_lock(user, page))
        lock_set_lower(&user->granted, page, LOCK_NONE);
}

/* A running user that has none of them must not even be called: this may not be its thread. */
void cache_take_whole(struct node_user *user, struct run run, enum lock_mode keep)
{
    if (lock_set_strongest(&user->granted, run) <= keep)
        return;
    for (uint32_t page = run.first; run_holds(run, page); page++)
        if (lock_set_mode(&user->granted, page) > keep)
            recall(user, page);
    user->settle(user);
}

void cache_take(struct node_user *user, struct run run, enum lock_mode keep)
{
    cache_take_whole(user, run, keep);
    for (uint32_t page = run.first; user->objects.count && run_holds(run, page); page++) {
        struct object_use *use = map_get(&user->objects, page);
        if (!use)
            continue;
        use->ready = min32(use->ready, keep);
        if (list_empty(&use->in_declared))
            use->mode = min32(use->mode, keep);
        if (keep == LOCK_NONE) {
            recall(user, page);
            user->settle(user);
        }
    }
}

void cache_recall(struct node *node, const struct node_user *except, struct run run, enum lock_mode keep)
{
    list_each (at, &node->users)
        if (!except || at != &except->in_node)
            cache_take(user_at(at), run, keep);
}

void cache_recall_all(struct node_user *user)
{
    if (lock_set_is_unused(&user->granted) && !user->objects.count)
        return;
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
    map_free(&user->aging, 0);
}

bool cache_is_being_changed(const struct node *node, uint32_t page)
{
    list_each (at, &node->users) {
        struct node_user *user = user_at(at);
        if (user->in_place && lock_set_mode(&user->granted, page) == LOCK_EXCLUSIVE && user_runs(user))
            return true;
    }
    return false;
}

static void pack(struct node *node, const struct frame *frame, struct ship *ship)
{
    const uint8_t *bytes = frame_bytes(node, frame->page);
    const struct object_use *use = objects_changing(node, frame->page);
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
    int rc = log_force_together(node->share.log, frame->last_lsn);
    if (rc)
        return rc;
    const struct dpt_entry *entry = map_at(&node->dpt.pages, page);
    struct ship ship = {.page = page, .through = entry->through};
    pack(node, frame, &ship);
    rc = node->link->calls->ship(node->link, share_mark(&node->share), &ship);
    if (rc)
        return rc;
    cache_await_notice(node, page);
    frame->last_lsn = 0;
    frame->unshipped = NO_GRAINS;
    return BESS_OK;
}

void cache_await_notice(struct node *node, uint32_t page)
{
    struct dpt_entry *entry = map_at(&node->dpt.pages, page);
    entry->shipped_through = entry->through;
    entry->shipped_lsn = share_end(&node->share);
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

void cache_replace(struct node *node, struct run run)
{
    if (!run.count)
        return;
    cache_recall(node, NULL, run, LOCK_NONE);
    discard(node, run);
    node->evictions += run.count;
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
