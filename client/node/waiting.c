/* Locking among one node's users. It goes by pages, and a running user counts as using every page that it
 * has, so there is no table but what each has been granted. Those who must wait do so in order of arrival. */
#include "client/node/state.h"

#include <inttypes.h>

enum { LOOK_EVERY_MS = 100 };

static struct request *request_at(struct list *link)
{
    return CONTAINER_OF(link, struct request, in_node);
}

enum lock_mode user_holds(const struct node_user *user, uint32_t page)
{
    const struct object_use *use = map_get(&user->objects, page);
    return max32(max32(lock_set_mode(&user->granted, page), lock_set_mode(&user->used, page)),
                 use ? use->mode : LOCK_NONE);
}

static bool conflict(enum lock_mode a, enum lock_mode b)
{
    return min32(a, b) != LOCK_NONE && max32(a, b) == LOCK_EXCLUSIVE;
}

/* A holder goes first: those before it may be waiting for it. */
static bool is_behind(const struct request *request, const struct request *other)
{
    return run_holds(request->run, other->run.first) &&
           (other->fetching || (other->arrival < request->arrival && conflict(request->mode, other->mode) &&
                                user_holds(request->user, other->run.first) == LOCK_NONE));
}

static bool is_blocked_by(const struct request *request, struct node_user *other)
{
    if (other == request->user || request->fetching)
        return false;
    if (other->request && is_behind(request, other->request))
        return true;
    for (uint32_t page = request->run.first; run_holds(request->run, page); page++)
        if (conflict(request->mode, user_holds(other, page)))
            return user_runs(other);
    return false;
}

bool request_is_blocked(const struct request *request)
{
    list_each (at, &request->user->node->users)
        if (is_blocked_by(request, user_at(at)))
            return true;
    return false;
}

/* Looks for a chain of waits from `from` to `target`. Returns the request on it that has been retried least.
 */
static struct request *find_chain(struct request *from, const struct node_user *target)
{
    struct node *node = target->node;
    from->search = node->searches;
    list_each (at, &node->requests) {
        struct request *next = request_at(at);
        if ((next->user != target && (next->search == node->searches || next->is_victim)) ||
            !is_blocked_by(from, next->user))
            continue;
        struct request *victim = next->user == target ? from : find_chain(next, target);
        if (victim)
            return from->user->retries <= victim->user->retries ? from : victim;
    }
    return NULL;
}

uint64_t request_holds_up(const struct request *request)
{
    struct node *node = request->user->node;
    uint64_t users = request->user->bit;
    list_each (at, &node->requests) {
        node->searches++;
        if (request_at(at) != request && find_chain(request_at(at), request->user))
            users |= request_at(at)->user->bit;
    }
    return users;
}

bool page_is_requested(const struct node *node, struct run run, bool only_fetching)
{
    list_each (at, &node->requests)
        if (run_holds(run, request_at(at)->run.first) && (request_at(at)->fetching || !only_fetching))
            return true;
    return false;
}

void request_enter(struct request *request)
{
    if (request->user->request)
        return;
    struct node *node = request->user->node;
    request->arrival = ++node->arrivals_so_far;
    request->user->request = request;
    list_append(&node->requests, &request->in_node);
}

void request_leave(struct request *request)
{
    if (!request->user->request)
        return;
    list_remove(&request->in_node);
    request->user->request = NULL;
    request->arrival = UINT64_MAX;
    request->fetching = false;
    latch_wake(request->user->node->latch);
}

int node_pause(struct node *node, struct node_user *user, uint64_t ms)
{
    if (node->latch)
        node->latch->wait(node->latch, min64(ms, LOOK_EVERY_MS));
    else
        node->link->calls->pause(node->link, ms);
    return user->has_gone && user->has_gone(user) ? fail(BESS_INVALID, "the program has gone") : BESS_OK;
}

static int fail_deadlock(struct request *request)
{
    /* Two readers that both go on to write are the commonest deadlock. */
    struct contention *contention = contention_note(request->user->node, request->run.first);
    if (contention && user_holds(request->user, request->run.first) == LOCK_SHARED)
        contention->written = true;
    return fail(BESS_CONFLICT, "could not lock page %u: the transaction was in a deadlock",
                request->run.first);
}

int request_wait(struct request *request, uint64_t deadline_ms)
{
    struct node *node = request->user->node;
    bool arrives = !request->user->request;
    request_enter(request);
    (void)contention_note(node, request->run.first);
    node->searches++;
    struct request *victim = request->is_victim ? request : find_chain(request, request->user);
    if (victim == request)
        return fail_deadlock(request);
    if (victim)
        victim->is_victim = true;
    if (victim || (arrives && node->deferred.count)) /* a fetch may have to tell the server of this wait */
        latch_wake(node->latch);

    uint64_t now_ms = node->link->calls->now_ms(node->link);
    if (!node->latch || now_ms >= deadline_ms)
        return fail(
            BESS_BUSY,
            "could not lock page %u: another transaction of this node is still using it; see the wait "
            "option",
            request->run.first);
    node->waits += arrives;
    return node_pause(node, request->user, deadline_ms - now_ms);
}

void requests_serve(struct node_user *user)
{
    struct node *node = user->node;
    list_each (at, &node->requests) {
        const struct request *request = request_at(at);
        cache_take(user, request->run, request->mode == LOCK_EXCLUSIVE ? LOCK_NONE : LOCK_SHARED);
    }
    latch_wake(node->latch);
}
