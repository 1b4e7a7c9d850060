/* How nodes come and go: join, resume, leave, broken connections and leases. */
#include "server/state.h"

#include <inttypes.h>
#include <stdio.h>

static bool lease_lasts(const struct member *member)
{
    return member->server->now_ms - member->heard_ms <= member->place.lease_ms;
}

static int check_mark(const struct server *server, const struct member *member, struct log_mark mark,
                      bool has_work)
{
    /* Undoing an old copy's losers would wipe out commits that followed them. */
    bool wrote = member && member->place.wrote;
    if (has_work && !wrote)
        return fail(BESS_CORRUPT,
                    "the log has changes that \"%s\" does not expect; the two are copies from "
                    "different times, or the node was abandoned",
                    log_path(server));
    if (!wrote)
        return BESS_OK;
    if (mark.epoch < member->seen.epoch || mark.lsn < member->seen.lsn)
        return fail(BESS_CORRUPT,
                    "the log ends at block %" PRIu64 " of epoch %" PRIu64 ", but \"%s\" has seen it "
                    "reach block %" PRIu64 " of epoch %" PRIu64 "; it is damaged or an old copy",
                    lsn_block(mark.lsn), mark.epoch, log_path(server), lsn_block(member->seen.lsn),
                    member->seen.epoch);
    if (mark.server_block > server->facts.log_block)
        return fail(BESS_CORRUPT,
                    "the log has dropped changes that \"%s\" never received; the two are copies from "
                    "different times",
                    log_path(server));
    return BESS_OK;
}

/* A node may come back before its old connection is seen to be dead. Another process with a copy of its log
 * may not push it out. A join calls an abandonment off, unless that is on its way to the log. */
static int check_not_connected(const struct member *member, const struct introduction *node)
{
    if (member && !member->peer && member->request.kind == REQUEST_LEAVE)
        return fail(BESS_BUSY, "node %016" PRIx64 " is being abandoned", member->id);
    if (!member || !member->peer || (member->incarnation == node->incarnation && node->lease_ms))
        return BESS_OK;
    return fail(BESS_BUSY, "node %016" PRIx64 " is already connected to \"%s\"%s%s", member->id,
                data_path(member->server), member->place.host[0] ? ", from " : "", member->place.host);
}

static void part(struct member *member)
{
    request_begin(member, 0);
    member_drop_waiters(member);
    member->peer->member = NULL;
    member->peer = NULL;
    member->state = NODE_ABSENT;
    member->admitted = false;
    lock_set_free(&member->claims);
    member->watches = false;
    page_set_free(&member->watched);
    map_free(&member->callbacks, sizeof(struct callback));
}

static void expel(struct member *member)
{
    struct peer *peer = member->peer;
    part(member);
    peer->expel(peer);
}

static int enrol(struct member *member, struct peer *peer, const struct introduction *node)
{
    struct place *place = &member->place;
    bool recorded = node->lease_ms || node->host[0] || place->host[0];
    if (member->peer)
        expel(member);
    request_begin(member, 0);
    member->peer = peer;
    peer->member = member;
    member->state = NODE_REJOINING;
    member->incarnation = node->incarnation;
    member->heard_ms = member->server->now_ms;
    (void)snprintf(place->host, sizeof place->host, "%s", node->host);
    (void)snprintf(place->log, sizeof place->log, "%s", node->log);
    place->lease_ms = node->lease_ms;

    /* A node drops its cache before it joins, so a lease from before the restart is over. Locks from since
     * then stay until the resume: this join may have come late, on a connection that the node has given up.
     * The new lease must be known to the next restart. */
    member->old_lease = false;
    return recorded ? flush_note(member, SERVER_PLACE, 0) : BESS_OK;
}

/* A node with nothing to replay or undo needs no fence, and may close without another word. */
static int drop_intents(struct member *member)
{
    for (const struct map_entry *intent; (intent = map_next(&member->intents, NULL));) {
        int rc = flush_note(member, SERVER_UNINTENT, (uint32_t)intent->key);
        if (rc)
            return rc;
        map_remove(&member->intents, intent->key);
    }
    return BESS_OK;
}

void server_join(struct server *server, struct peer *peer, uint32_t call, const struct introduction *node,
                 struct log_mark mark, bool has_work)
{
    struct member *member = member_find(server, node->id);
    int rc = peer->member || !node->id ? fail(BESS_INVALID, "a connection joins once, with an id")
                                       : server_health(server);
    if (!rc)
        rc = check_not_connected(member, node);
    if (!rc)
        rc = check_mark(server, member, mark, has_work);
    if (!rc)
        member = member_enter(server, node->id);
    if (!rc)
        rc = member ? enrol(member, peer, node) : fail_memory();
    if (!rc && !has_work)
        rc = drop_intents(member);
    if (rc || !member) {
        peer->reply(peer, call, rc);
        return;
    }
    request_begin(member, call);
    member->request.kind = REQUEST_JOIN;
    flush_await(member);
    locks_review(server);
}

int server_claim(struct peer *peer, uint32_t page, struct grains grains)
{
    int rc = member_admit(peer, NODE_REJOINING);
    if (rc)
        return rc;
    struct member *member = peer->member;
    struct page_lock lock = lock_on(grains, LOCK_EXCLUSIVE);
    if (member->state != NODE_REJOINING || !map_get(&member->intents, extent_of(page)) ||
        (!member->fenced && !lock_includes(lock_set_get(&member->locks, page), lock)))
        return fail_unexpected(member, page);
    return lock_set_add(&member->claims, page, lock);
}

int server_resume(struct peer *peer, struct log_mark mark)
{
    int rc = member_admit(peer, NODE_REJOINING);
    if (rc)
        return rc;
    struct member *member = peer->member;
    if (member->state != NODE_REJOINING)
        return fail(BESS_INVALID, "the node has resumed already");
    member_note_mark(member, mark);
    lock_set_free(&member->locks);
    member->locks = member->claims;
    member->claims = (struct lock_set){0};
    member->fenced = member->checked_out = false;
    member->state = NODE_JOINED;
    locks_review(member->server);
    return BESS_OK;
}

void server_renew(struct peer *peer)
{
    if (peer->member)
        peer->member->heard_ms = peer->member->server->now_ms;
}

static void await_pages(struct peer *peer, uint32_t call, bool leaving)
{
    int rc = member_admit(peer, leaving ? NODE_JOINED : NODE_REJOINING);
    if (rc) {
        peer->reply(peer, call, rc);
        return;
    }
    struct member *member = peer->member;
    if (leaving)
        member_drop_waiters(member);
    request_begin(member, call);
    member->request.kind = leaving ? REQUEST_LAST_WRITE : REQUEST_WRITE;
    member->server->pages_wanted = true;
    flush_await(member);
}

void server_write(struct peer *peer, uint32_t call)
{
    await_pages(peer, call, false);
}

void server_leave(struct peer *peer, uint32_t call)
{
    await_pages(peer, call, true);
}

/* Intents are all that a restart knows of locks. */
static int note_intents(struct member *member)
{
    struct numbers pages = {0};
    int rc = lock_set_list(&member->locks, &pages);
    numbers_sort(&pages);
    for (size_t i = 0; !rc && i < pages.count; i++) {
        uint32_t extent = extent_of((uint32_t)pages.items[i]);
        if ((!i || extent != extent_of((uint32_t)pages.items[i - 1])) && !map_get(&member->intents, extent))
            rc = flush_note(member, SERVER_INTENT, extent);
    }
    numbers_free(&pages);
    return rc;
}

void server_checkout(struct peer *peer, uint32_t call, struct log_mark mark)
{
    int rc = member_admit(peer, NODE_JOINED);
    struct member *member = peer->member;
    if (!rc) {
        member_note_mark(member, mark);
        member->checked_out = member->place.wrote = true;
        rc = note_intents(member);
    }
    if (rc) {
        peer->reply(peer, call, rc);
        return;
    }
    request_begin(member, call);
    member->request.kind = REQUEST_CHECKOUT;
    flush_await(member);
}

/* A node that has never had an intent has nothing in its log, so there is nothing to remember it for. */
static void end_lease(struct member *member)
{
    if (!member->checked_out)
        lock_set_drop_shared(&member->locks);
    member->old_lease = false;
    bool recorded = member->place.lease_ms > 0;
    member->place.lease_ms = 0;
    if (recorded || !member->place.wrote) /* without the note, a restart only waits for longer than it need */
        (void)flush_note(member, member->place.wrote ? SERVER_PLACE : SERVER_LEAVE, 0);
    if (!member->place.wrote)
        member_remove(member);
}

/* A broken connection proves nothing: the node may go on using its locks until its lease runs out. */
void server_disconnect(struct peer *peer)
{
    struct member *member = peer->member;
    if (!member)
        return;
    struct server *server = member->server;
    part(member);
    if (!member->place.lease_ms)
        end_lease(member);
    locks_review(server);
}

void leases_expire(struct server *server)
{
    list_each_safe (at, &server->members) {
        struct member *member = member_at(at);
        if (!member->place.lease_ms || lease_lasts(member))
            continue;
        if (member->peer)
            expel(member);
        end_lease(member);
    }
}
