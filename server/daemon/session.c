#include "server/daemon/session.h"

#include "bess/base/error.h"
#include "bess/base/memory.h"

#define NOTICES_BYTES (WIRE_LIST_MAX * sizeof(wire_notice))

static struct session *session_of(struct peer *peer)
{
    return CONTAINER_OF(peer, struct session, peer);
}

static void send_record(struct session *session, size_t size)
{
    if (!session->over)
        session->host->send(session, session->host->record, size);
}

/* Nothing more is read: a release must not take effect after a ship that failed. */
static void hang_up(struct session *session)
{
    if (!session->over)
        session->host->hang_up(session);
    session->over = true;
}

void session_reply(struct session *session, uint32_t call, struct rpc_body results)
{
    send_record(session, rpc_encode_reply(session->host->record, call, results));
}

wire_status session_status(int status)
{
    return (wire_status){status, (char *)(uintptr_t)(status ? bess_errmsg() : "")};
}

void session_reply_status(struct session *session, uint32_t call, int status)
{
    wire_status results = session_status(status);
    session_reply(session, call, RPC_BODY(wire_status, &results));
}

static void call_node(struct session *session, uint32_t procedure, struct rpc_body arguments)
{
    send_record(session, rpc_encode_call(session->host->record, 0, BESS_NODE_PROGRAM, procedure, arguments));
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
        hang_up(session);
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
        hang_up(session);
}

static void hear_callback(struct peer *peer, uint32_t page, struct page_lock wanted, uint32_t after_call)
{
    wire_callback arguments = {page, after_call, lock_to_wire(wanted)};
    call_node(session_of(peer), WIRE_CALLBACK, RPC_BODY(wire_callback, &arguments));
}

static void send_notices(struct session *session, wire_notice *notices, uint32_t count)
{
    wire_notices arguments = {server_facts(session->server).log_block, {count, notices}};
    call_node(session, WIRE_STABLE, RPC_BODY(wire_notices, &arguments));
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
    hang_up(session_of(peer));
}

/* From the node */

static void serve_null(struct session *session, uint32_t call, const void *arguments)
{
    (void)arguments;
    session_reply(session, call, RPC_VOID);
}

static void serve_renew(struct session *session, uint32_t call, const void *arguments)
{
    (void)arguments;
    server_renew(&session->peer);
    session_reply_status(session, call, BESS_OK);
}

/* One folder directly inside the daemon's. */
static int check_name(const char *name)
{
    bool sound = *name && *name != '.';
    for (const char *at = name; *at; at++)
        sound = sound && *at != '/' && (unsigned char)*at >= ' ';
    return sound ? BESS_OK
                 : fail(BESS_INVALID,
                        "\"%s\" cannot name a database: it must not be empty, start with a dot, or hold "
                        "a slash or a control character",
                        name);
}

void session_opened(struct session *session, int status, struct server *server, struct keeper *keeper)
{
    wire_opened results = {.status = session_status(status), .lease_ms = session->host->lease_ms};
    if (!status) {
        results.database = server_facts(server).database;
        results.home = server_facts(server).home;
        session->server = server;
        session->keeper = keeper;
    }
    session->opening = false;
    session_reply(session, session->open_call, RPC_BODY(wire_opened, &results));
}

static void serve_open(struct session *session, uint32_t call, const void *arguments)
{
    const wire_open *open = arguments;
    if (session->server || session->opening) {
        error_set("it opened a second database");
        hang_up(session);
        return;
    }
    session->open_call = call;
    session->opening = true;
    int rc = session->host->mirror ? fail(BESS_INVALID, "this is a mirror, and not a page server")
                                   : check_name(open->name);
    if (rc)
        session_opened(session, rc, NULL, NULL);
    else
        session->host->open(session, open->name, open->create);
}

static void serve_join(struct session *session, uint32_t call, const void *arguments)
{
    const wire_join *join = arguments;
    struct introduction node = {join->node, join->incarnation, session->host->lease_ms,
                                *join->host ? join->host : "?", join->log};
    session->waiting_procedure = WIRE_JOIN;
    server_join(session->server, &session->peer, call, &node, mark_from_wire(join->mark), join->has_work);
}

static void serve_covered(struct session *session, uint32_t call, const void *arguments)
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

static void serve_ship(struct session *session, uint32_t call, const void *arguments)
{
    int rc = session->ship_count < WIRE_SHIP_WINDOW
                 ? take_ships(session, arguments)
                 : fail(BESS_INVALID, "too many ships came without waiting for replies");
    if (rc) {
        session_reply_status(session, call, rc);
        hang_up(session);
        return;
    }
    session->ship_calls[session->ship_count++] = call;
    acknowledge_ships(session);
}

static void serve_resume(struct session *session, uint32_t call, const void *arguments)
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

static void serve_fetch(struct session *session, uint32_t call, const void *arguments)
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

static void serve_answer(struct session *session, uint32_t call, const void *arguments)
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
        hang_up(session);
}

static void serve_write(struct session *session, uint32_t call, const void *arguments)
{
    (void)arguments;
    session->waiting_procedure = WIRE_WRITE;
    server_write(&session->peer, call);
}

static void serve_place(struct session *session, uint32_t call, const void *arguments)
{
    const wire_place *wire = arguments;
    struct placement placement = {.extent = wire->extent, .is_wish = wire->is_wish};
    memcpy(placement.area, wire->area, strnlen(wire->area, AREA_NAME_MAX));
    memcpy(placement.unused, wire->unused, sizeof placement.unused);
    session->waiting_procedure = WIRE_PLACE;
    server_place(&session->peer, call, &placement);
}

static void serve_checkout(struct session *session, uint32_t call, const void *arguments)
{
    session->waiting_procedure = WIRE_CHECKOUT;
    server_checkout(&session->peer, call, mark_from_wire(*(const wire_mark *)arguments));
}

static void serve_leave(struct session *session, uint32_t call, const void *arguments)
{
    (void)arguments;
    session->waiting_procedure = WIRE_LEAVE;
    server_leave(&session->peer, call);
}

#define CODE(type) ((xdrproc_t)(void (*)(void))xdr_##type)

static const struct procedure {
    xdrproc_t code;
    void (*serve)(struct session *session, uint32_t call, const void *arguments);
    bool before_open;
} procedures[] = {
    [WIRE_NULL] = {NULL, serve_null, true},
    [WIRE_OPEN] = {CODE(wire_open), serve_open, true},
    [WIRE_JOIN] = {CODE(wire_join), serve_join, false},
    [WIRE_COVERED] = {CODE(wire_pages), serve_covered, false},
    [WIRE_SHIP] = {CODE(wire_ships), serve_ship, false},
    [WIRE_RESUME] = {CODE(wire_resume), serve_resume, false},
    [WIRE_FETCH] = {CODE(wire_fetch), serve_fetch, false},
    [WIRE_ANSWER] = {CODE(wire_answers), serve_answer, false},
    [WIRE_WRITE] = {NULL, serve_write, false},
    [WIRE_LEAVE] = {NULL, serve_leave, false},
    [WIRE_RENEW] = {NULL, serve_renew, true},
    [WIRE_NODES] = {CODE(uint64_t), serve_nodes, false},
    [WIRE_RISK] = {CODE(wire_risk), serve_risk, false},
    [WIRE_ABANDON] = {CODE(uint64_t), serve_abandon, false},
    [WIRE_CONTENDED] = {NULL, serve_contended, false},
    [WIRE_CHECKOUT] = {CODE(wire_mark), serve_checkout, false},
    [WIRE_KEEP] = {CODE(wire_keep), serve_keep, true},
    [WIRE_PLACE] = {CODE(wire_place), serve_place, false},
    [WIRE_WATCH] = {CODE(wire_coming), serve_watch, false},
    [WIRE_PSNS] = {CODE(wire_extent_pages), serve_psns, false},
};

static void serve(struct session *session, struct rpc_message *message, const struct procedure *procedure)
{
    union {
        wire_open open;
        wire_join join;
        wire_pages pages;
        wire_ships ships;
        wire_resume resume;
        wire_fetch fetch;
        wire_answers answers;
        wire_risk risk;
        wire_extent_pages extent;
        wire_coming coming;
        wire_keep keep;
        wire_place place;
    } arguments;
    memset(&arguments, 0, sizeof arguments);
    struct rpc_body body = {procedure->code, &arguments};
    if (!rpc_decode_body(message, body)) {
        send_record(session, rpc_encode_refusal(session->host->record, message->xid, GARBAGE_ARGS));
        error_set("the arguments of procedure %u make no sense", message->procedure);
        hang_up(session);
    } else if (!session->server && !procedure->before_open) {
        error_set("it called procedure %u before opening a database", message->procedure);
        hang_up(session);
    } else {
        procedure->serve(session, message->xid, &arguments);
    }
    rpc_free(body);
}

void session_receive(struct session *session, const uint8_t *record, size_t size, uint64_t now_ms)
{
    struct rpc_message message;
    if (session->over)
        return;
    if (!rpc_decode_head(record, size, &message) || !message.is_call) {
        error_set("it sent something that is no RPC call");
        hang_up(session);
        return;
    }
    session->now_ms = now_ms;
    if (session->server)
        server_set_time(session->server, now_ms);
    uint8_t *out = session->host->record;
    if (message.flavor == AUTH_FLAVOR_TLS) /* a daemon with a key has dealt with the first of these itself */
        send_record(session, rpc_encode_denial(out, message.xid, AUTH_BADCRED));
    else if (message.program != BESS_SERVER_PROGRAM)
        send_record(session, rpc_encode_refusal(out, message.xid, PROG_UNAVAIL));
    else if (message.version != RPC_VERSION_OF_BESS)
        send_record(session, rpc_encode_refusal(out, message.xid, PROG_MISMATCH));
    else if (message.procedure >= COUNT_OF(procedures))
        send_record(session, rpc_encode_refusal(out, message.xid, PROC_UNAVAIL));
    else
        serve(session, &message, &procedures[message.procedure]);
}

void session_begin(struct session *session, struct session_host *host)
{
    *session = (struct session){
        .host = host,
        .peer = {hear_reply, hear_grant, hear_callback, hear_stable, hear_flushed, hear_expel, host->pages,
                 NULL},
        .keeper = host->mirror,
        .keeper_peer = {.reply = hear_kept, .bytes = host->pages},
    };
}

void session_end(struct session *session)
{
    session->over = true;
    server_disconnect(&session->peer);
    drop_notices(session);
    session->abandoning = 0;
    if (session->keeper)
        keeper_disconnect(session->keeper, &session->keeper_peer);
    session->server = NULL;
    session->keeper = NULL;
}
