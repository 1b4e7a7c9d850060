/* Asking nodes for the locks that others want, and taking their answers. */
#include "server/state.h"

#include "bess/base/memory.h"

static uint32_t undelivered_grant(const struct member *holder, uint32_t page)
{
    list_each (at, &holder->waiters)
        if (waiter_at(at)->flush && run_holds(waiter_at(at)->fetch.run, page))
            return waiter_at(at)->call;
    return 0;
}

void callback_send(struct member *holder, uint32_t page, struct page_lock wanted)
{
    struct callback *callback = map_get(&holder->callbacks, page);
    if (holder->state != NODE_JOINED ||
        (callback && (!callback->replied || lock_includes(callback->wanted, wanted))))
        return;
    if (!callback)
        callback = map_add_new(&holder->callbacks, page, sizeof *callback);
    if (!callback)
        return; /* the next tick tries again */

    /* Each says all that is wanted: it may cross an answer with which the node forgot the one before. */
    *callback = (struct callback){lock_union(callback->wanted, wanted), false, 0};
    holder->server->facts.callbacks++;
    contention_count(holder->server, page, lock_weakest(wanted) != LOCK_NONE);
    holder->peer->callback(holder->peer, page, callback->wanted, undelivered_grant(holder, page));
}

uint64_t callback_users(const struct member *holder, uint32_t page, struct page_lock wanted)
{
    const struct callback *callback = map_get(&holder->callbacks, page);
    return callback && callback->replied && lock_includes(callback->wanted, wanted) ? callback->users : 0;
}

int server_answer(struct peer *peer, const struct answer *answer)
{
    int rc = member_admit(peer, NODE_JOINED);
    if (rc)
        return rc;
    struct member *member = peer->member;
    struct page_lock kept = lock_common(lock_set_get(&member->locks, answer->page), answer->kept);
    rc = lock_set_put(&member->locks, answer->page, kept);
    if (rc)
        return rc;
    struct callback *callback = map_get(&member->callbacks, answer->page);
    if (callback) {
        callback->replied |= answer->is_reply;
        callback->users = answer->users;
    }
    if (callback && callback->replied && !locks_conflict(kept, callback->wanted)) {
        map_remove(&member->callbacks, answer->page);
        memory_delete(callback);
    }
    locks_review(member->server);
    return BESS_OK;
}
