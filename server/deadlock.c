/* The waits-for graph. A node runs one transaction at a time, so its vertices are members. One waits for
 * another that has said its transaction is using what it wants, or that is before it in the queue. A cached
 * lock that is not in use makes no edge: it is on its way back. */
#include "server/state.h"

static bool waits_for(const struct member *waiter, const struct member *other, bool other_is_earlier)
{
    const struct fetch *fetch = &waiter->request.fetch;
    return (callback_refused(other, fetch->run.first, fetch_lock(fetch)) &&
            locks_blocked_by(waiter, other)) ||
           (other_is_earlier && locks_queued_behind(waiter, other));
}

/* Looks for a way from `from` back to `start`. Returns the member on it that has been retried least. */
static struct member *find_cycle(struct member *from, const struct member *start)
{
    struct server *server = from->server;
    from->search = server->searches;
    bool earlier = true;
    list_each (at, &server->queue) {
        struct member *next = waiter_at(at);
        earlier = earlier && next != from;
        if (next == from || (next != start && next->search == server->searches) ||
            !waits_for(from, next, earlier))
            continue;
        struct member *victim = next == start ? from : find_cycle(next, start);
        if (victim)
            return from->request.fetch.retries <= victim->request.fetch.retries ? from : victim;
    }
    return NULL;
}

static bool holds_something_in_use(const struct member *member)
{
    map_each (entry, &member->callbacks)
        if (((const struct callback *)entry->value)->replied)
            return true;
    return false;
}

/* Queue edges only lead forwards, so every cycle has a member whose page is in use. The latest to arrive goes
 * first. */
struct member *deadlock_victim(struct server *server)
{
    for (struct list *at = server->queue.previous; at != &server->queue; at = at->previous) {
        if (!holds_something_in_use(waiter_at(at)))
            continue;
        server->searches++;
        struct member *victim = find_cycle(waiter_at(at), waiter_at(at));
        if (victim)
            return victim;
    }
    return NULL;
}
