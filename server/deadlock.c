/* The waits-for graph, whose vertices are waiting fetches. One waits for another that is before it in the
 * queue, or that holds up a user who has said that it is using what the first wants. A cached lock that is
 * not in use makes no edge: it is on its way back. */
#include "server/state.h"

static bool waits_for(const struct waiter *waiter, const struct waiter *other, bool other_is_earlier)
{
    const struct fetch *fetch = &waiter->fetch;
    return (callback_users(other->member, fetch->run.first, fetch_lock(fetch)) & other->fetch.users &&
            locks_blocked_by(waiter, other->member)) ||
           (other_is_earlier && locks_queued_behind(waiter, other));
}

/* Looks for a way from `from` back to `start`. Returns the waiter on it that has been retried least. */
static struct waiter *find_cycle(struct waiter *from, const struct waiter *start)
{
    struct server *server = from->member->server;
    from->search = server->searches;
    bool earlier = true;
    list_each (at, &server->queue) {
        struct waiter *next = queued_at(at);
        earlier = earlier && next != from;
        if (next == from || (next != start && next->search == server->searches) ||
            !waits_for(from, next, earlier))
            continue;
        struct waiter *victim = next == start ? from : find_cycle(next, start);
        if (victim)
            return from->fetch.retries <= victim->fetch.retries ? from : victim;
    }
    return NULL;
}

static bool holds_something_in_use(const struct waiter *waiter)
{
    map_each (entry, &waiter->member->callbacks) {
        const struct callback *callback = entry->value;
        if (callback->replied && callback->users & waiter->fetch.users)
            return true;
    }
    return false;
}

/* Queue edges only lead forwards, so every cycle has a waiter whose page is in use. The latest to arrive goes
 * first. */
struct waiter *deadlock_victim(struct server *server)
{
    for (struct list *at = server->queue.previous; at != &server->queue; at = at->previous) {
        if (!holds_something_in_use(queued_at(at)))
            continue;
        server->searches++;
        struct waiter *victim = find_cycle(queued_at(at), queued_at(at));
        if (victim)
            return victim;
    }
    return NULL;
}
