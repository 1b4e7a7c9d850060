/* Giving locks back: when the server calls for them, and those on objects once they are idle. */
#include "client/node/state.h"

#include "bess/base/memory.h"

enum { IDLE_MS = 1000 };

static struct page_lock used_by(const struct node_user *user, uint32_t page)
{
    enum lock_mode whole = max32(lock_set_mode(&user->granted, page), lock_set_mode(&user->used, page));
    return lock_union(lock_on_page(whole), node_declared(user, page));
}

static struct page_lock in_use(const struct node *node, uint32_t page)
{
    if (node->unclaimed_loser || replay_is_behind(&node->replay, page))
        return lock_on_page(LOCK_EXCLUSIVE);
    list_each (at, &node->users)
        if (user_at(at)->running)
            return lock_union(lock_set_get(&node->claims, page), used_by(user_at(at), page));
    return lock_set_get(&node->claims, page);
}

/* Lowers the node's lock to `kept`. False if that failed: then the lock stays with the server, and a rejoin
 * starts from the log. */
static bool give_up(struct node *node, uint32_t page, struct page_lock kept)
{
    cache_recall_whole(node, NULL, (struct run){page, 1}, lock_weakest(kept));
    list_each (at, &node->users)
        objects_unready(user_at(at), page, lock_weakest(kept));
    bool loses_exclusive = !grains_include(kept.exclusive, lock_set_get(&node->locks, page).exclusive);
    /* R2: another node must not build on a lazy commit that a crash could still take back. */
    if ((loses_exclusive && (node_flush(node) || cache_ship(node, page))) ||
        lock_set_put(&node->locks, page, kept)) {
        node->link->calls->drop(node->link);
        return false;
    }
    if (!grains_any(kept.exclusive))
        predecessors_forget(node, page);
    /* A running user cannot be told from here, so the frame stays for it, with nothing in it that counts. */
    if (!grains_any(kept.held) && !objects_running(node, page))
        cache_drop(node, page);
    return true;
}

/* De-escalation: a page lock that is in the way goes altogether, but for the objects in use. */
static struct page_lock lock_to_keep(const struct node *node, uint32_t page, struct page_lock wanted)
{
    struct page_lock held = lock_set_get(&node->locks, page);
    if (locks_conflict(lock_on_page(lock_weakest(held)), wanted))
        wanted =
            lock_union(wanted, lock_on_page(grains_any(wanted.exclusive) ? LOCK_EXCLUSIVE : LOCK_SHARED));
    return lock_union(lock_beside(held, wanted), lock_common(held, in_use(node, page)));
}

/* Gives up what it can of what is wanted, and returns whether any of that remains. */
static bool yield(struct node *node, uint32_t page, struct page_lock wanted, bool is_reply)
{
    struct page_lock held = lock_set_get(&node->locks, page), kept = lock_to_keep(node, page, wanted);
    bool lowers = !lock_includes(kept, held), remains = locks_conflict(kept, wanted);
    struct contention *contention = lowers || !remains ? contention_note(node, page) : NULL;
    if (contention && lock_weakest(held) == LOCK_EXCLUSIVE) {
        const struct frame *frame = map_get(&node->frames, page);
        contention->written = frame && frame->last_lsn && lock_weakest(wanted) != LOCK_NONE;
    }
    if (lowers && !give_up(node, page, kept))
        return false;
    if (is_reply || lowers || !remains)
        node->link->calls->answer(node->link, &(struct answer){page, kept, is_reply});
    return remains;
}

static void forget_deferred(struct node *node, uint32_t page)
{
    struct page_lock *wanted = map_get(&node->deferred, page);
    map_remove(&node->deferred, page);
    memory_delete(wanted);
}

void hear_callback(struct link_listener *listener, uint32_t page, struct page_lock wanted)
{
    struct node *node = CONTAINER_OF(listener, struct node, listener);
    node->callbacks++;
    forget_deferred(node, page);
    if (!yield(node, page, wanted, true))
        return;
    struct page_lock *deferred = map_add_new(&node->deferred, page, sizeof *deferred);
    if (deferred)
        *deferred = wanted;
    else
        node->link->calls->drop(node->link);
}

void answer_deferred(struct node *node)
{
    struct map *deferred = &node->deferred;
    for (size_t i = 0; deferred->count && node->link->joined && i < deferred->capacity;) {
        const struct page_lock *wanted = deferred->entries[i].value;
        uint32_t page = (uint32_t)deferred->entries[i].key;
        if (!wanted || yield(node, page, *wanted, false))
            i++;
        else
            forget_deferred(node, page); /* another page may move into this place */
    }
}

void release_idle_objects(struct node *node)
{
    struct link *link = node->link;
    if (!node->locks.parts.count || link->calls->now_ms(link) < node->idle_check_ms)
        return;
    node->idle_check_ms = link->calls->now_ms(link) + IDLE_MS;
    struct numbers idle = {0};
    map_each (entry, &node->locks.parts) {
        struct frame *frame = map_get(&node->frames, entry->key);
        if (frame && frame->declared)
            frame->declared = false;
        else if (!grains_any(in_use(node, (uint32_t)entry->key).held))
            (void)numbers_add(&idle, entry->key);
    }
    for (size_t i = 0; link->joined && i < idle.count; i++) {
        uint32_t page = (uint32_t)idle.items[i];
        struct answer answer = {page, lock_on_page(lock_set_mode(&node->locks, page)), false};
        if (give_up(node, page, answer.kept))
            link->calls->answer(link, &answer);
    }
    numbers_free(&idle);
    link->calls->poll(link);
}
