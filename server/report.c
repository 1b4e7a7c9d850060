/* For operators: what each node holds, and giving up on one whose log is gone. */
#include "server/state.h"

#include <inttypes.h>

static bool is_being_abandoned(const struct member *member)
{
    return !member->peer && member->request.kind != REQUEST_NONE;
}

bool server_report(const struct server *server, uint64_t after, struct node_report *report)
{
    const struct member *member = NULL;
    list_each (at, &server->members)
        if (member_at(at)->id > after && !is_being_abandoned(member_at(at)) &&
            (!member || member_at(at)->id < member->id))
            member = member_at(at);
    if (!member)
        return false;
    *report = (struct node_report){
        .id = member->id,
        .host = member->place.host,
        .log = member->place.log,
        .state = member->state,
        .away_ms = member->state == NODE_ABSENT ? server->now_ms - member->heard_ms : 0,
        .shared_pages = lock_set_count(&member->locks, LOCK_SHARED),
        .exclusive_pages = lock_set_count(&member->locks, LOCK_EXCLUSIVE),
        .split_pages = member->locks.parts.count,
        .fenced_pages = member->fenced ? member->intents.count * EXTENT_PAGES : 0,
    };
    list_each (at, &server->queue) {
        const struct waiter *waiter = queued_at(at);
        report->holds_up += locks_blocked_by(waiter, member);
        if (waiter->member == member && !report->waiting) {
            report->waiting = true;
            report->waiting_page = waiter->fetch.run.first;
        }
    }
    return true;
}

struct standing server_standing(const struct server *server, uint64_t node)
{
    const struct member *member = member_find(server, node);
    /* A restart would bring a node back whose leaving is not in the log, and then its own log is needed. */
    bool is_leased = (member && member->place.lease_ms) || flush_owes_leave(server, node);
    return (struct standing){member && member->peer, is_leased, member && member->place.wrote,
                             server->facts.log_block};
}

static int find_absent(const struct server *server, uint64_t node, struct member **member)
{
    *member = member_find(server, node);
    if (!*member)
        return fail(BESS_NOT_FOUND, "\"%s\" knows no node %016" PRIx64 "; \"bess stat\" lists its nodes",
                    data_path(server), node);
    if ((*member)->peer)
        return fail(BESS_BUSY, "node %016" PRIx64 " is connected; stop it first", node);
    if ((*member)->place.lease_ms)
        return fail(BESS_BUSY,
                    "node %016" PRIx64 " may still be running; try again when its lease of %u ms has run out",
                    node, (*member)->place.lease_ms);
    return BESS_OK;
}

int server_pages_at_risk(const struct server *server, uint64_t node, uint32_t *page, uint32_t *count)
{
    struct member *member;
    int rc = find_absent(server, node, &member);
    if (rc)
        return rc;
    uint32_t end = server->facts.page_count;
    while (*page < end && !member_may_be_writing(member, *page))
        *page =
            map_get(&member->intents, extent_of(*page)) ? *page + 1 : (extent_of(*page) + 1) * EXTENT_PAGES;
    for (*count = 0; *page + *count < end && member_may_be_writing(member, *page + *count);)
        ++*count;
    return BESS_OK;
}

/* The server leaves on the node's behalf. What it did ship is soon to be nowhere else, so that is written
 * first. */
int server_abandon(struct server *server, uint64_t node)
{
    struct member *member;
    int rc = find_absent(server, node, &member);
    if (rc || is_being_abandoned(member))
        return rc;
    request_begin(member, 0);
    member->request.kind = REQUEST_LAST_WRITE;
    server->pages_wanted = true;
    flush_await(member);
    return BESS_OK;
}

bool server_abandon_ended(const struct server *server, uint64_t node, int *status)
{
    const struct member *member = member_find(server, node);
    *status = BESS_OK;
    if (!member || is_being_abandoned(member))
        return !member;
    *status = server_health(server);
    if (!*status && !member->peer && member->request.status)
        *status = failure_report(&server->flush.failure);
    if (!*status)
        *status = fail(BESS_BUSY, "node %016" PRIx64 " has come back", node);
    return true;
}
