/* Giving locks back: when the server calls for them, those on objects once they are idle, and under read
 * callback the exclusive ones after each transaction. */
#include "client/node/state.h"

#include "bess/base/memory.h"

enum { IDLE_MS = 1000 };

static struct page_lock used_by(const struct node_user *user, uint32_t page)
{
    enum lock_mode whole = max32(lock_set_mode(&user->granted, page), lock_set_mode(&user->used, page));
    return lock_union(lock_on_page(whole), node_declared(user, page));
}

struct use {
    struct page_lock lock;
    uint64_t users; /* the bits of those who have any of what is wanted */
    bool has_copy;  /* a running user has the page */
};

static struct use use_of(const struct node *node, uint32_t page, struct page_lock wanted)
{
    struct use use = {lock_set_get(&node->claims, page), 0, false};
    if (node->unclaimed_loser || replay_is_behind(&node->replay, page))
        use.lock = lock_on_page(LOCK_EXCLUSIVE);
    if (locks_conflict(use.lock, wanted))
        use.users = UINT64_MAX; /* any of them may have to finish the recovery first */
    list_each (at, &node->users) {
        struct node_user *user = user_at(at);
        if (user_holds(user, page) == LOCK_NONE || !user_runs(user))
            continue;
        struct page_lock lock = used_by(user, page);
        use.lock = lock_union(lock, use.lock);
        use.users |= locks_conflict(lock, wanted) ? user->bit : 0;
        use.has_copy = true;
    }
    return use;
}

/* Lowers the node's lock to `kept`. False if that failed: then the lock stays with the server, and a rejoin
 * starts from the log. */
static bool give_up(struct node *node, uint32_t page, struct page_lock kept, bool has_copy)
{
    list_each (at, &node->users) {
        cache_take_whole(user_at(at), (struct run){page, 1}, lock_weakest(kept));
        objects_unready(user_at(at), page, lock_weakest(kept));
    }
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
    if (!grains_any(kept.held) && !has_copy)
        cache_drop(node, page);
    return true;
}

/* De-escalation: a page lock that is in the way goes altogether, but for the objects in use. */
static struct page_lock lock_to_keep(struct page_lock held, struct page_lock wanted, struct page_lock used)
{
    if (locks_conflict(lock_on_page(lock_weakest(held)), wanted))
        wanted =
            lock_union(wanted, lock_on_page(grains_any(wanted.exclusive) ? LOCK_EXCLUSIVE : LOCK_SHARED));
    return lock_union(lock_beside(held, wanted), lock_common(held, used));
}

/* Gives up what it can of what is wanted, and returns whether any of that remains. */
static bool yield(struct node *node, uint32_t page, struct deferred_callback *callback, bool is_reply)
{
    struct page_lock wanted = callback->wanted;
    struct use use = use_of(node, page, wanted);
    struct page_lock held = lock_set_get(&node->locks, page), kept = lock_to_keep(held, wanted, use.lock);
    bool lowers = !lock_includes(kept, held), remains = locks_conflict(kept, wanted);
    struct contention *contention = lowers || !remains ? contention_note(node, page) : NULL;
    if (contention && lock_weakest(held) == LOCK_EXCLUSIVE) {
        const struct frame *frame = map_get(&node->frames, page);
        contention->written = frame && frame->last_lsn && lock_weakest(wanted) != LOCK_NONE;
    }
    if (lowers && !give_up(node, page, kept, use.has_copy))
        return false;
    /* Otherwise users that take turns could keep it for ever. */
    list_each (at, &node->users)
        if (remains && user_holds(user_at(at), page) != LOCK_NONE && !user_at(at)->running)
            cache_take(user_at(at), (struct run){page, 1}, LOCK_NONE);
    /* A user that had the page for another object may have come to this one. The server cannot see a deadlock
     * through a user that it has not been told of. */
    if (is_reply || lowers || !remains || use.users & ~callback->users) {
        node->link->calls->answer(node->link, &(struct answer){page, kept, is_reply, use.users});
        callback->users = use.users;
    }
    return remains;
}

static void forget_deferred(struct node *node, uint32_t page)
{
    struct deferred_callback *callback = map_get(&node->deferred, page);
    map_remove(&node->deferred, page);
    memory_delete(callback);
}

void hear_callback(struct link_listener *listener, uint32_t page, struct page_lock wanted)
{
    struct node *node = CONTAINER_OF(listener, struct node, listener);
    node->callbacks++;
    forget_deferred(node, page);
    struct deferred_callback callback = {wanted, 0};
    if (!yield(node, page, &callback, true))
        return;
    struct deferred_callback *deferred = map_add_new(&node->deferred, page, sizeof *deferred);
    if (deferred)
        *deferred = callback;
    else
        node->link->calls->drop(node->link);
}

void answer_deferred(struct node *node)
{
    struct map *deferred = &node->deferred;
    for (size_t i = 0; deferred->count && node->link->joined && i < deferred->capacity;) {
        struct deferred_callback *callback = deferred->entries[i].value;
        uint32_t page = (uint32_t)deferred->entries[i].key;
        if (!callback || page_is_requested(node, (struct run){page, 1}, true) ||
            yield(node, page, callback, false))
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
        else if (!page_is_requested(node, (struct run){(uint32_t)entry->key, 1}, true))
            (void)numbers_add(&idle, entry->key);
    }
    for (size_t i = 0; link->joined && i < idle.count; i++) {
        uint32_t page = (uint32_t)idle.items[i];
        struct answer answer = {page, lock_on_page(lock_set_mode(&node->locks, page)), false, 0};
        struct use use = use_of(node, page, answer.kept);
        if (!grains_any(use.lock.held) && give_up(node, page, answer.kept, use.has_copy))
            link->calls->answer(link, &answer);
    }
    numbers_free(&idle);
    link->calls->poll(link);
}

/* The user that has the page now has asked the server for nothing, so it would not know to demote the lock.
 */
static void leave_to_holder(struct node *node, const struct node_user *user, uint32_t page)
{
    list_each (at, &node->users) {
        struct node_user *other = user_at(at);
        if (other != user && other->running && user_holds(other, page) != LOCK_NONE) {
            (void)numbers_add(&other->exclusive, page);
            return;
        }
    }
}

void demote_exclusive(struct node_user *user)
{
    struct node *node = user->node;
    struct link *link = node->link;
    for (size_t i = 0; link->joined && i < user->exclusive.count; i++) {
        uint32_t page = (uint32_t)user->exclusive.items[i];
        struct page_lock held = lock_set_get(&node->locks, page);
        if (!grains_any(held.exclusive) || map_get(&node->deferred, page) ||
            page_is_requested(node, (struct run){page, 1}, true))
            continue;
        struct answer answer = {page, {held.held, NO_GRAINS}, false, 0};
        struct use use = use_of(node, page, answer.kept);
        if (use.has_copy)
            leave_to_holder(node, user, page);
        else if (!grains_any(use.lock.held) && give_up(node, page, answer.kept, false))
            link->calls->answer(link, &answer);
    }
    user->exclusive.count = 0;
    link->calls->poll(link);
}
