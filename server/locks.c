/* Callback locking. Nodes keep their locks until another needs them. Those that want the same grains are
 * served in order of arrival, and a node answers callbacks between its transactions, so nobody starves. */
#include "server/state.h"

#include "bess/base/memory.h"

#include <inttypes.h>

static bool holds_already(const struct waiter *waiter, struct page_lock lock)
{
    struct run run = waiter->fetch.run;
    for (uint32_t page = run.first; run_holds(run, page); page++)
        if (!lock_includes(lock_set_get(&waiter->member->locks, page), lock))
            return false;
    return true;
}

/* Whether what a member holds, or may hold, keeps another from having `lock` on each page of a run. */
static bool stands_against(const struct member *member, struct run run, struct page_lock lock)
{
    struct page_lock held = run.count == 1 ? lock_set_get(&member->locks, run.first)
                                           : lock_on_page(lock_set_strongest(&member->locks, run));
    /* R8: after a restart, an intent stands for every lock in its extent until its node has rejoined. */
    return locks_conflict(held, lock) || (member->old_lease && grains_any(lock.exclusive)) ||
           (member->fenced && map_get(&member->intents, extent_of(run.first)));
}

bool locks_blocked_by(const struct waiter *waiter, const struct member *other)
{
    const struct fetch *fetch = &waiter->fetch;
    return other != waiter->member && stands_against(other, fetch->run, fetch_lock(fetch)) &&
           !(fetch->undoing && holds_already(waiter, lock_on(fetch_lock(fetch).held, LOCK_EXCLUSIVE)));
}

/* A holder goes first: those before it may be waiting for it anyway. */
bool locks_queued_behind(const struct waiter *waiter, const struct waiter *earlier)
{
    const struct fetch *fetch = &waiter->fetch, *before = &earlier->fetch;
    if (!run_holds(fetch->run, before->run.first) || !locks_conflict(fetch_lock(fetch), fetch_lock(before)))
        return false;
    struct page_lock held = lock_set_get(&waiter->member->locks, before->run.first);
    return fetch->guess || !grains_any(grains_and(held.held, fetch_lock(before).held));
}

static bool waits_in_queue(const struct waiter *waiter)
{
    list_each (at, &waiter->member->server->queue) {
        if (queued_at(at) == waiter)
            break;
        if (locks_queued_behind(waiter, queued_at(at)))
            return true;
    }
    return false;
}

static bool owes_answer(const struct waiter *waiter)
{
    const struct fetch *fetch = &waiter->fetch;
    const struct map *callbacks = &waiter->member->callbacks;
    for (uint32_t page = fetch->run.first; callbacks->count && run_holds(fetch->run, page); page++) {
        const struct callback *callback = map_get(callbacks, page);
        if (callback && (fetch->guess || !callback->replied))
            return true;
    }
    return false;
}

static bool may_grant(struct waiter *waiter)
{
    const struct fetch *fetch = &waiter->fetch;
    if (waits_in_queue(waiter))
        return false;
    bool blocked = owes_answer(waiter);
    list_each (at, &waiter->member->server->members) {
        if (!locks_blocked_by(waiter, member_at(at)))
            continue;
        blocked = true;
        if (fetch->guess)
            break;
        callback_send(member_at(at), fetch->run.first, fetch_lock(fetch));
    }
    return !blocked;
}

/* Escalation. A fetch that has had to wait is in the midst of a conflict, however free the page looks now. */
static bool may_have_page(const struct waiter *waiter)
{
    const struct fetch *fetch = &waiter->fetch;
    const struct member *member = waiter->member;
    if (!list_empty(&waiter->in_queue) || map_get(&member->callbacks, fetch->run.first))
        return false;
    list_each (at, &member->server->queue)
        if (queued_at(at)->fetch.run.first == fetch->run.first)
            return false;
    list_each (at, &member->server->members)
        if (member_at(at) != member && stands_against(member_at(at), fetch->run, lock_on_page(fetch->mode)))
            return false;
    return true;
}

void locks_deliver(struct waiter *waiter)
{
    struct member *member = waiter->member;
    struct server *server = member->server;
    const struct fetch *fetch = &waiter->fetch;
    struct page_lock lock = waiter->whole ? lock_on_page(fetch->mode) : fetch_lock(fetch);
    struct granted granted;
    granted.count = fetch->run.count;
    granted.whole = waiter->whole;
    granted.predecessor_count = 0;
    granted.bytes = member->peer->bytes;
    granted.has_bytes = fetch->want_bytes;
    granted.page_count = server->facts.page_count;
    int rc = buffer_read(server, fetch->run, granted.psns, fetch->want_bytes ? granted.bytes : NULL);
    for (uint32_t page = fetch->run.first; !rc && run_holds(fetch->run, page); page++)
        if (!buffer_name_predecessors(member, page, lock.exclusive, &granted))
            rc = fail(BESS_CONFLICT, "too many nodes have changed the pages lately");
    waiter_end(waiter, rc, rc ? NULL : &granted);
}

static void grant(struct waiter *waiter)
{
    struct member *member = waiter->member;
    struct fetch *fetch = &waiter->fetch;
    uint32_t extent = extent_of(fetch->run.first);
    bool exclusive = fetch->mode == LOCK_EXCLUSIVE,
         needs_intent = exclusive && !map_get(&member->intents, extent);
    waiter->whole = lock_weakest(fetch_lock(fetch)) != LOCK_NONE || may_have_page(waiter);
    fetch->want_bytes |= !holds_already(waiter, lock_on_page(LOCK_SHARED));
    int rc = exclusive ? map_put(&member->busy_intents, extent, member) : BESS_OK;
    if (!rc && exclusive)
        rc = watches_note_grant(member, fetch->run);
    if (!rc && needs_intent)
        rc = flush_note(member, SERVER_INTENT, extent);
    if (!rc) {
        member->place.wrote |= exclusive;
        rc = waiter->whole ? lock_set_raise(&member->locks, fetch->run, fetch->mode)
                           : lock_set_add(&member->locks, fetch->run.first, fetch_lock(fetch));
    }
    if (rc) {
        waiter_end(waiter, rc, NULL);
        return;
    }
    if (!needs_intent) {
        locks_deliver(waiter);
        return;
    }
    /* R8: the node hears of the lock only once its intent has been forced. */
    list_remove(&waiter->in_queue);
    waiter->flush = member->server->flushes_begun + 1;
}

static int fail_waiting(const struct waiter *waiter)
{
    const struct server *server = waiter->member->server;
    const struct member *holder = NULL;
    list_each (at, &server->members)
        if (locks_blocked_by(waiter, member_at(at)) && (!holder || holder->state > member_at(at)->state))
            holder = member_at(at);
    int rc = BESS_BUSY;
    if (!holder) {
        error_set("other nodes were waiting for it first; see the wait option");
    } else if (holder->state == NODE_JOINED) {
        error_set("node %016" PRIx64 " on %s is still using it; see the wait option", holder->id,
                  holder->place.host[0] ? holder->place.host : "this machine");
    } else if (holder->checked_out) {
        rc = fail(BESS_UNAVAILABLE, "node %016" PRIx64 " on %s has checked it out", holder->id,
                  holder->place.host);
    } else if (!strcmp(holder->place.log, SERVER_PLACE_TEXT)) {
        rc = fail(BESS_UNAVAILABLE,
                  "node %016" PRIx64 " on %s holds it and has been away for %" PRIu64 " s; "
                  "the server has its log, and will recover it",
                  holder->id, holder->place.host, (server->now_ms - holder->heard_ms) / 1000);
    } else {
        rc = fail(BESS_UNAVAILABLE,
                  "node %016" PRIx64 " on %s %s it and has been away for %" PRIu64 " s; restart it, "
                  "or run \"bess recover\" with its log, \"%s\"",
                  holder->id, holder->place.host[0] ? holder->place.host : "this machine",
                  holder->fenced ? "may hold" : "holds", (server->now_ms - holder->heard_ms) / 1000,
                  holder->place.log[0] ? holder->place.log : "log");
    }
    return fail_while(rc, "could not lock %spage %u of \"%s\"",
                      grains_any(waiter->fetch.part) ? "an object on " : "", waiter->fetch.run.first,
                      data_path(server));
}

/* Returns whether a deadlock was ended, which may let others go on. */
static bool review_queue(struct server *server)
{
    list_each_safe (at, &server->queue) {
        struct waiter *waiter = queued_at(at);
        if (may_grant(waiter))
            grant(waiter);
        else if (server->now_ms >= waiter->deadline_ms)
            waiter_end(waiter, fail_waiting(waiter), NULL);
    }
    struct waiter *victim = deadlock_victim(server);
    if (!victim)
        return false;
    server->facts.deadlocks++;
    waiter_end(victim,
               fail(BESS_CONFLICT, "could not lock page %u of \"%s\": the transaction was in a deadlock",
                    victim->fetch.run.first, data_path(server)),
               NULL);
    return true;
}

void locks_review(struct server *server)
{
    while (!list_empty(&server->queue) && review_queue(server))
        continue;
}

static int check_fetch(const struct server *server, const struct fetch *fetch)
{
    struct run run = fetch->run;
    uint32_t extent = extent_of(run.first);
    if (!run.count || run.count > (fetch->guess && !grains_any(fetch->part) ? FETCH_PAGES_MAX : 1) ||
        extent != extent_of(run.first + run.count - 1) ||
        (fetch->mode != LOCK_SHARED && fetch->mode != LOCK_EXCLUSIVE))
        return fail(BESS_INVALID, "the fetch of %u pages from page %u makes no sense", run.count, run.first);
    if (extent >= extent_of(server->facts.page_count) + (fetch->mode == LOCK_EXCLUSIVE))
        return fail(BESS_CORRUPT, "\"%s\" has no page %u", data_path(server), run.first);
    if (extent >= EXTENT_MAX)
        return fail(BESS_LIMIT, "\"%s\" has reached the largest size that the format allows",
                    data_path(server));
    return BESS_OK;
}

/* A node has one fetch out for a page, so it has given up any earlier one. */
static int make_way(struct member *member, struct run run)
{
    uint32_t count = 0;
    list_each_safe (at, &member->waiters) {
        struct run earlier = waiter_at(at)->fetch.run;
        if (run_holds(run, earlier.first) || run_holds(earlier, run.first))
            waiter_free(waiter_at(at));
        else
            count++;
    }
    return count < FETCHES_MAX ? BESS_OK : fail(BESS_BUSY, "the node has %d fetches waiting", FETCHES_MAX);
}

void server_fetch(struct peer *peer, uint32_t call, struct log_mark mark, const struct fetch *fetch)
{
    int rc = member_admit(peer, NODE_JOINED);
    if (!rc)
        rc = check_fetch(peer->member->server, fetch);
    if (!rc)
        rc = make_way(peer->member, fetch->run);
    struct waiter *waiter = rc ? NULL : memory_new(struct waiter);
    if (!waiter) {
        peer->reply_to_fetch(peer, call, rc ? rc : fail_memory(), NULL);
        return;
    }
    struct member *member = peer->member;
    struct server *server = member->server;
    member_note_mark(member, mark);
    *waiter = (struct waiter){.member = member, .call = call, .fetch = *fetch};
    list_init(&waiter->in_queue);
    list_append(&member->waiters, &waiter->in_member);
    if (may_grant(waiter)) {
        grant(waiter);
    } else if (fetch->guess) {
        waiter_end(waiter, fail(BESS_CONFLICT, "another node has or wants some of the pages"), NULL);
    } else {
        waiter->deadline_ms = server->now_ms + min64(fetch->wait_ms, UINT64_MAX / 2);
        list_append(&server->queue, &waiter->in_queue);
        locks_review(server);
    }
}
