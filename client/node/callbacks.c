/* Giving locks back when the server calls for them. */
#include "client/node/state.h"

#include "bess/base/memory.h"

/* A page that a user keeps between transactions counts as used by each. For one that other nodes want, that
 * makes needless waits and deadlocks, so for a while it is taken from the user after every transaction. */
enum { CONTENDED_TRANSACTIONS = 32, CONTENDED_PAGES_MAX = 4096 };

struct contention *contention_of(const struct node *node, uint32_t page)
{
    struct contention *contention = map_get(&node->contended, page);
    return contention && contention->until > node->begun ? contention : NULL;
}

struct contention *contention_note(struct node *node, uint32_t page)
{
    if (node->contended.count >= CONTENDED_PAGES_MAX)
        map_free(&node->contended, sizeof(struct contention));
    struct contention *contention = map_get(&node->contended, page);
    if (!contention)
        contention = map_add_new(&node->contended, page, sizeof *contention);
    if (contention)
        contention->until = node->begun + CONTENDED_TRANSACTIONS;
    return contention;
}

static bool in_use(const struct node *node, uint32_t page, enum lock_mode keep)
{
    if (node->unclaimed_loser || replay_is_behind(&node->replay, page) ||
        lock_set_mode(&node->claims, page) != LOCK_NONE)
        return true;
    list_each (at, &node->users) {
        const struct node_user *user = user_at(at);
        if (user->running &&
            (lock_set_mode(&user->granted, page) > keep || lock_set_mode(&user->used, page) > keep))
            return true;
    }
    return false;
}

static void give_up(struct node *node, uint32_t page, enum lock_mode keep)
{
    struct link *link = node->link;
    const struct frame *frame = map_get(&node->frames, page);
    struct contention *contention = contention_note(node, page);
    cache_recall(node, NULL, (struct run){page, 1}, keep);
    if (lock_set_mode(&node->locks, page) == LOCK_EXCLUSIVE) {
        if (contention)
            contention->written = frame && frame->changed;
        /* R2: another node must not build on a lazy commit that a crash could still take back. */
        if (node_flush(node) || cache_ship(node, page)) {
            link->calls->drop(link); /* the lock stays with the server, and a rejoin starts from the log */
            return;
        }
    }
    if (keep == LOCK_NONE)
        cache_drop(node, page);
    lock_set_lower(&node->locks, page, keep);
    link->calls->answer(link, page,
                        lock_set_mode(&node->locks, page) == LOCK_NONE ? ANSWER_RELEASED : ANSWER_DEMOTED);
}

void hear_callback(struct link_listener *listener, uint32_t page, enum lock_mode keep)
{
    static const enum lock_mode modes[] = {LOCK_NONE, LOCK_SHARED};
    struct node *node = CONTAINER_OF(listener, struct node, listener);
    node->callbacks++;
    if (!in_use(node, page, keep))
        give_up(node, page, keep);
    else if (map_put(&node->deferred, page, (void *)(uintptr_t)&modes[keep == LOCK_SHARED]))
        node->link->calls->drop(node->link);
    else
        node->link->calls->answer(node->link, page, ANSWER_IN_USE);
}

void answer_deferred(struct node *node)
{
    struct map *deferred = &node->deferred;
    for (size_t i = 0; deferred->count && node->link->joined && i < deferred->capacity;) {
        const enum lock_mode *keep = deferred->entries[i].value;
        uint32_t page = (uint32_t)deferred->entries[i].key;
        if (!keep || in_use(node, page, *keep)) {
            i++;
            continue;
        }
        map_remove(deferred, page); /* another page may move into this place */
        give_up(node, page, *keep);
    }
}
