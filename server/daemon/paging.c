/* A node's calls for pages and locks, from its join to its leave, and what the page server says to it. */
#include "server/daemon/session.h"

#include "bess/base/error.h"
#include "bess/base/memory.h"

#define NOTICES_BYTES (WIRE_LIST_MAX * sizeof(wire_notice))

static struct session *session_of(struct peer *peer)
{
    return CONTAINER_OF(peer, struct session, peer);
}

/* From the server */

static void hear_grant(struct peer *peer, uint32_t call, int status, const struct granted *granted)
{
    struct session *session = session_of(peer);
    wire_page_predecessor predecessors[PREDECESSORS_MAX];
    wire_granted results = {.status = session_status(status)};
    if (granted) {
        results.page_count = granted->page_count;
        results.whole = granted->whole;
        results.psns.psns_val = (uint64_t *)(uintptr_t)granted->psns;
        results.psns.psns_len = granted->count;
        results.predecessors.predecessors_val = predecessors;
        results.predecessors.predecessors_len = granted->predecessor_count;
        results.bytes.bytes_val = (char *)granted->bytes;
        results.bytes.bytes_len = granted->has_bytes ? granted->count * PAGE_BYTES : 0;
        for (uint32_t i = 0; i < granted->predecessor_count; i++) {
            const struct page_predecessor *each = &granted->predecessors[i];
            predecessors[i] = (wire_page_predecessor){each->page, {each->after.node, each->after.psn}};
        }
    }
    session_reply(session, call, RPC_BODY(wire_granted, &results));
    if (status == BESS_INVALID)
        session_hang_up(session);
}

static void hear_reply(struct peer *peer, uint32_t call, int status)
{
    struct session *session = session_of(peer);
    if (session->waiting_procedure == WIRE_JOIN) {
        struct server_facts facts = server_facts(session->server);
        wire_joined results = {session_status(status), facts.page_count, facts.log_block};
        session_reply(session, call, RPC_BODY(wire_joined, &results));
    } else {
        session_reply_status(session, call, status);
    }
    /* A call that the server refused at the door has not replaced the one that was waiting. */
    if (status == BESS_INVALID || (status && session->waiting_procedure == WIRE_JOIN))
        session_hang_up(session);
}

static void hear_callback(struct peer *peer, uint32_t page, struct page_lock wanted, uint32_t after_call)
{
    wire_callback arguments = {page, after_call, lock_to_wire(wanted)};
    session_call_node(session_of(peer), WIRE_CALLBACK, RPC_BODY(wire_callback, &arguments));
}

static void send_notices(struct session *session, wire_notice *notices, uint32_t count)
{
    wire_notices arguments = {server_facts(session->server).log_block, {count, notices}};
    session_call_node(session, WIRE_STABLE, RPC_BODY(wire_notices, &arguments));
}

static void hear_stable(struct peer *peer, uint32_t page, uint64_t through)
{
    struct session *session = session_of(peer);
    wire_notice notice = {page, through};
    if (!session->notices)
        session->notices = memory_alloc(NOTICES_BYTES);
    if (!session->notices) {
        send_notices(session, &notice, 1);
        return;
    }
    session->notices[session->notice_count++] = notice;
    if (session->notice_count == WIRE_LIST_MAX) {
        send_notices(session, session->notices, session->notice_count);
        session->notice_count = 0;
    }
}

static void acknowledge_ships(struct session *session)
{
    if (!server_has_room(session->server))
        return;
    for (uint32_t i = 0; i < session->ship_count; i++)
        session_reply_status(session, session->ship_calls[i], BESS_OK);
    session->ship_count = 0;
}

static void drop_notices(struct session *session)
{
    memory_free(session->notices, NOTICES_BYTES);
    session->notices = NULL;
    session->notice_count = 0;
}

static void hear_flushed(struct peer *peer)
{
    struct session *session = session_of(peer);
    if (session->notice_count)
        send_notices(session, session->notices, session->notice_count);
    drop_notices(session);
    acknowledge_ships(session);
}

static void hear_expel(struct peer *peer)
{
    error_set("its lease ran out, or it has come back on another connection");
    session_hang_up(session_of(peer));
}

void paging_begin(struct session *session)
{
    session->peer = (struct peer){hear_reply,   hear_grant, hear_callback,        hear_stable,
                                  hear_flushed, hear_expel, session->host->pages, NULL};
}

void paging_end(struct session *session)
{
    server_disconnect(&session->peer);
    drop_notices(session);
}

/* From the node */

void serve_join(struct session *session, uint32_t call, const void *arguments)
{
    const wire_join *join = arguments;
    struct introduction node = {join->node, join->incarnation, session->host->lease_ms,
                                *join->host ? join->host : "?", join->log};
    session->waiting_procedure = WIRE_JOIN;
    server_join(session->server, &session->peer, call, &node, mark_from_wire(join->mark), join->has_work);
}

void serve_covered(struct session *session, uint32_t call, const void *arguments)
{
    const wire_pages *asked = arguments;
    wire_progress answers[WIRE_LIST_MAX];
    int rc = BESS_OK;
    for (uint32_t i = 0; !rc && i < asked->pages.pages_len; i++) {
        struct progress progress = {0};
        rc = server_covered(&session->peer, asked->pages.pages_val[i], &progress);
        answers[i] = (wire_progress){progress.stable, progress.covered, progress.received};
    }
    wire_covered results = {session_status(rc), {rc ? 0 : asked->pages.pages_len, answers}};
    session_reply(session, call, RPC_BODY(wire_covered, &results));
}

static int take_ships(struct session *session, const wire_ships *ships)
{
    struct patch rest = {(const uint8_t *)ships->bytes.bytes_val, ships->bytes.bytes_len};
    int rc = BESS_OK;
    for (uint32_t i = 0; !rc && i < ships->ships.ships_len; i++) {
        const wire_ship *head = &ships->ships.ships_val[i];
        struct ship ship = {.page = head->page,
                            .through = head->through,
                            .image = head->kind == WIRE_IMAGE ? rest.bytes : NULL,
                            .patch = {rest.bytes, head->size},
                            .replayed = head->kind == WIRE_REPLAYED,
                            .follows = head->follows,
                            .after = {head->after.node, head->after.psn}};
        if ((uint32_t)head->kind > WIRE_REPLAYED || head->size > rest.size ||
            (head->kind == WIRE_IMAGE ? head->size != PAGE_BYTES : !patch_valid(ship.patch)))
            return fail(BESS_INVALID, "the ship of page %u makes no sense", head->page);
        rc = server_ship(&session->peer, mark_from_wire(ships->mark), &ship);
        if (head->size) /* a call of callback records alone has no bytes at all */
            rest = (struct patch){rest.bytes + head->size, rest.size - head->size};
    }
    return rc;
}

void serve_ship(struct session *session, uint32_t call, const void *arguments)
{
    int rc = session->ship_count < WIRE_SHIP_WINDOW
                 ? take_ships(session, arguments)
                 : fail(BESS_INVALID, "too many ships came without waiting for replies");
    if (rc) {
        session_reply_status(session, call, rc);
        session_hang_up(session);
        return;
    }
    session->ship_calls[session->ship_count++] = call;
    acknowledge_ships(session);
}

void serve_resume(struct session *session, uint32_t call, const void *arguments)
{
    const wire_resume *resume = arguments;
    int rc = BESS_OK;
    for (uint32_t i = 0; !rc && i < resume->claims.claims_len; i++)
        rc = server_claim(&session->peer, resume->claims.claims_val[i].page,
                          grains_from_wire(resume->claims.claims_val[i].grains));
    if (!rc && resume->last)
        rc = server_resume(&session->peer, mark_from_wire(resume->mark));
    session_reply_status(session, call, rc);
}

void serve_fetch(struct session *session, uint32_t call, const void *arguments)
{
    const wire_fetch *asked = arguments;
    struct fetch fetch = {
        .run = {asked->first, asked->count},
        .mode = asked->exclusive ? LOCK_EXCLUSIVE : LOCK_SHARED,
        .part = grains_from_wire(asked->part),
        .want_bytes = asked->want_bytes,
        .guess = asked->guess,
        .undoing = asked->undoing,
        .retries = asked->retries,
        .wait_ms = asked->wait_ms,
        .users = asked->users,
    };
    server_fetch(&session->peer, call, mark_from_wire(asked->mark), &fetch);
}

void serve_answer(struct session *session, uint32_t call, const void *arguments)
{
    (void)call;
    const wire_answers *answers = arguments;
    int rc = BESS_OK;
    for (uint32_t i = 0; !rc && i < answers->answers.answers_len; i++) {
        const wire_answer *answer = &answers->answers.answers_val[i];
        rc = server_answer(&session->peer, &(struct answer){answer->page, lock_from_wire(answer->kept),
                                                            answer->is_reply, answer->users});
    }
    if (rc)
        session_hang_up(session);
}

void serve_write(struct session *session, uint32_t call, const void *arguments)
{
    (void)arguments;
    session->waiting_procedure = WIRE_WRITE;
    server_write(&session->peer, call);
}

void serve_place(struct session *session, uint32_t call, const void *arguments)
{
    const wire_place *wire = arguments;
    struct placement placement = {.extent = wire->extent, .is_wish = wire->is_wish};
    memcpy(placement.area, wire->area, strnlen(wire->area, AREA_NAME_MAX));
    memcpy(placement.unused, wire->unused, sizeof placement.unused);
    session->waiting_procedure = WIRE_PLACE;
    server_place(&session->peer, call, &placement);
}

void serve_checkout(struct session *session, uint32_t call, const void *arguments)
{
    session->waiting_procedure = WIRE_CHECKOUT;
    server_checkout(&session->peer, call, mark_from_wire(*(const wire_mark *)arguments));
}

void serve_leave(struct session *session, uint32_t call, const void *arguments)
{
    (void)arguments;
    session->waiting_procedure = WIRE_LEAVE;
    server_leave(&session->peer, call);
}
