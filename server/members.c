/* The nodes that the server knows, and the calls that each may have waiting. */
#include "server/state.h"

#include "bess/base/memory.h"

struct member *member_find(const struct server *server, uint64_t id)
{
    list_each (at, &server->members)
        if (member_at(at)->id == id)
            return member_at(at);
    return NULL;
}

struct member *member_enter(struct server *server, uint64_t id)
{
    struct member *member = member_find(server, id);
    if (member)
        return member;
    member = memory_new(struct member);
    if (member) {
        member->server = server;
        member->id = id;
        list_init(&member->waiters);
        list_append(&server->members, &member->in_server);
    }
    return member;
}

void member_drop_locks(struct member *member)
{
    lock_set_free(&member->locks);
    lock_set_free(&member->claims);
    map_free(&member->intents, 0);
    map_free(&member->busy_intents, 0);
    map_free(&member->callbacks, sizeof(struct callback));
    held_free(member);
    member->fenced = member->old_lease = member->checked_out = false;
}

void member_remove(struct member *member)
{
    if (member->peer)
        member->peer->member = NULL;
    member_drop_locks(member);
    member_drop_waiters(member);
    page_set_free(&member->watched);
    list_remove(&member->in_server);
    memory_delete(member);
}

bool member_may_be_writing(const struct member *member, uint32_t page)
{
    return member->fenced ? map_get(&member->intents, extent_of(page)) != NULL
                          : lock_set_strongest(&member->locks, (struct run){page, 1}) == LOCK_EXCLUSIVE;
}

int member_admit(struct peer *peer, enum node_state least)
{
    struct member *member = peer->member;
    if (!member || !member->admitted || member->state < least)
        return fail(BESS_INVALID, "the node has not joined");
    member->heard_ms = member->server->now_ms;
    return server_health(member->server);
}

void member_note_mark(struct member *member, struct log_mark mark)
{
    member->seen_is_new |= mark.epoch > member->seen.epoch || mark.lsn > member->seen.lsn;
    member->seen.epoch = max64(member->seen.epoch, mark.epoch);
    member->seen.lsn = max64(member->seen.lsn, mark.lsn);
}

void request_begin(struct member *member, uint32_t call)
{
    member->request = (struct pending){.call = call};
}

void request_end(struct member *member, int status)
{
    member->request.kind = REQUEST_NONE;
    member->request.status = status;
    if (member->peer)
        member->peer->reply(member->peer, member->request.call, status);
}

void waiter_free(struct waiter *waiter)
{
    list_remove(&waiter->in_member);
    list_remove(&waiter->in_queue);
    memory_delete(waiter);
}

void waiter_end(struct waiter *waiter, int status, const struct granted *granted)
{
    struct peer *peer = waiter->member->peer;
    peer->reply_to_fetch(peer, waiter->call, status, granted);
    waiter_free(waiter);
}

void member_drop_waiters(struct member *member)
{
    list_each_safe (at, &member->waiters)
        waiter_free(waiter_at(at));
}
