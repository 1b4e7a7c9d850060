/* Opening a database, and passing each call to the file that serves it. */
#include "server/daemon/session.h"

#include "bess/base/error.h"

static void send_record(struct session *session, size_t size)
{
    if (!session->over)
        session->host->send(session, session->host->record, size);
}

/* Nothing more is read: a release must not take effect after a ship that failed. */
void session_hang_up(struct session *session)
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

void session_call_node(struct session *session, uint32_t procedure, struct rpc_body arguments)
{
    send_record(session, rpc_encode_call(session->host->record, 0, BESS_NODE_PROGRAM, procedure, arguments));
}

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
        session_hang_up(session);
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
        session_hang_up(session);
    } else if (!session->server && !procedure->before_open) {
        error_set("it called procedure %u before opening a database", message->procedure);
        session_hang_up(session);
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
        session_hang_up(session);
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
        .keeper = host->mirror,
        .keeper_peer = {.reply = hear_kept, .bytes = host->pages},
    };
    paging_begin(session);
}

void session_end(struct session *session)
{
    session->over = true;
    paging_end(session);
    session->abandoning = 0;
    if (session->keeper)
        keeper_disconnect(session->keeper, &session->keeper_peer);
    session->server = NULL;
    session->keeper = NULL;
}
