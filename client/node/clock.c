/* Replacement: the thesis's two-level clock. The node's hand goes round the frames, and asks each user that
 * has the page; the user's own level closes a page that is open, and gives up one that is still closed. A
 * user that cannot be asked just now answers later, and the frames that it gives up then are the next to go.
 */
#include "client/node/state.h"

enum verdict { UNWANTED, UNDECIDED, WANTED };

static enum verdict ask(struct node_user *user, bool is_caller, uint32_t page)
{
    if (lock_set_mode(&user->granted, page) == LOCK_NONE && !map_get(&user->objects, page))
        return UNWANTED;
    bool runs = user_runs(user);
    if (user->age && (is_caller || !runs)) {
        user->has_aged = true;
        return user->age(user, page) ? WANTED : UNWANTED;
    }
    /* One that is idle, and has not answered for a whole round, has no say. */
    if (map_get(&user->aging, page))
        return runs ? WANTED : UNWANTED;
    return map_put(&user->aging, page, user) ? WANTED : UNDECIDED;
}

static enum verdict ask_all(struct node *node, const struct node_user *caller, uint32_t page)
{
    enum verdict verdict = page_is_requested(node, (struct run){page, 1}, false) ? WANTED : UNWANTED;
    list_each (at, &node->users)
        verdict = max32(verdict, ask(user_at(at), caller && at == &caller->in_node, page));
    return verdict;
}

/* After two rounds, what is left is pinned. About every second page that waits for an answer will be given
 * up. */
static void choose(struct node *node, const struct node_user *caller, size_t keep, struct run spared,
                   struct list *victims)
{
    size_t staying = node->frames.count, undecided = 0;
    for (size_t steps = 2 * staying; steps > 0 && staying > keep + undecided / 2; steps--) {
        struct frame *frame = CONTAINER_OF(node->clock.next, struct frame, in_clock);
        enum verdict verdict = run_holds(spared, frame->page) ? WANTED : ask_all(node, caller, frame->page);
        list_remove(&frame->in_clock);
        list_append(verdict == UNWANTED ? victims : &node->clock, &frame->in_clock);
        staying -= verdict == UNWANTED;
        undecided += verdict == UNDECIDED;
    }
    list_each (at, &node->users) {
        if (user_at(at)->has_aged)
            user_at(at)->settle(user_at(at));
        user_at(at)->has_aged = false;
    }
}

static int evict(struct node *node, const struct node_user *caller, size_t keep, struct run spared)
{
    struct list victims;
    list_init(&victims);
    choose(node, caller, keep, spared, &victims);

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
            cache_replace(node, run);
            run = (struct run){page, 0};
        }
        run.count++;
    }
    cache_replace(node, run);
    return rc;
}

int clock_make_room(struct node *node, struct node_user *caller, struct run run)
{
    size_t missing = 0;
    for (uint32_t page = run.first; run_holds(run, page); page++)
        missing += !map_get(&node->frames, page);
    if (!missing || log_has_checkout(node) || node->frames.count + missing <= node->sweep_at)
        return BESS_OK;
    size_t room = missing + sweep_pages(node);
    int rc = evict(node, caller, node->cache_pages - min64(room, node->cache_pages), run);
    /* Even if pins leave too few to evict, sweeps stay apart: the log's room for rollback counts on that. */
    if (!rc)
        node->sweep_at = max64(node->cache_pages, node->frames.count + room);
    return rc;
}

void node_set_cache_pages(struct node *node, uint32_t cache_pages)
{
    node_lock(node);
    if (cache_pages != node->cache_pages)
        node->sweep_at = node->cache_pages = cache_pages;
    if (node->frames.count > cache_pages + sweep_pages(node) && node->link->joined)
        (void)evict(node, NULL, cache_pages, (struct run){0, 0});
    node_unlock(node);
}

static void release(struct node_user *user, uint32_t page)
{
    struct node *node = user->node;
    struct frame *frame = map_get(&node->frames, page);
    cache_take(user, (struct run){page, 1}, LOCK_NONE);
    if (frame) {
        list_remove(&frame->in_clock);
        list_append(node->clock.next, &frame->in_clock);
    }
}

void clock_catch_up(struct node_user *user, struct run spared)
{
    if (!user->aging.count || !user->age)
        return;
    struct map aging = user->aging;
    user->aging = (struct map){0};
    map_each (entry, &aging)
        if (!run_holds(spared, (uint32_t)entry->key) && !user->age(user, (uint32_t)entry->key))
            release(user, (uint32_t)entry->key);
    user->settle(user);
    map_free(&aging, 0);
}

void node_release(struct node *node, struct node_user *user, uint32_t page)
{
    node_lock(node);
    release(user, page);
    node_unlock(node);
}
