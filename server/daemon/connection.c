/* One connection's socket: starting TLS, reading messages, and a bounded queue of output. */
#include "server/daemon/state.h"

#include <event2/buffer.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    MESSAGES_PER_TURN = 8,
    OUTPUT_PAUSE_BYTES = 512 << 10, /* a peer that does not read is not read from */
    OUTPUT_MAX_BYTES = 4 << 20,     /* callbacks and notices pile up even so */
    SILENCE_MIN_MS = 10000,
    CLOSING_MS = 1000,
};

static struct connection *connection_of(struct session *session)
{
    return CONTAINER_OF(session, struct connection, session);
}

/* The server may be in the middle of a call, so the connection is freed from the event loop. */
static void begin_closing(struct connection *connection, bool worth_saying)
{
    if (connection->stage == STAGE_CLOSING)
        return;
    if (worth_saying)
        daemon_say("closed the connection from %s: %s", connection->address, bess_errmsg());
    connection->stage = STAGE_CLOSING;
    connection->session.over = true;
    connection->heard_ms = daemon_now_ms();
    event_del(connection->readable);
    event_active(connection->writable, EV_WRITE, 0);
}

void connection_hang_up(struct session *session)
{
    begin_closing(connection_of(session), true);
}

static void abort_output(struct connection *connection, bool worth_saying)
{
    evbuffer_drain(connection->output, evbuffer_get_length(connection->output));
    begin_closing(connection, worth_saying);
}

void connection_send(struct session *session, const uint8_t *record, size_t size)
{
    struct connection *connection = connection_of(session);
    size_t queued = evbuffer_get_length(connection->output), sent = 0;
    while (!queued && sent < size) {
        ssize_t step = stream_write(&connection->stream, record + sent, size - sent);
        if (step < 0) {
            abort_output(connection, false);
            return;
        }
        if (step == 0)
            break;
        sent += (size_t)step;
    }
    if (sent == size)
        return;
    if (queued + size > OUTPUT_MAX_BYTES || evbuffer_add(connection->output, record + sent, size - sent)) {
        error_set("it does not read what it is sent");
        abort_output(connection, true);
        return;
    }
    event_add(connection->writable, NULL);
    if (queued + size > OUTPUT_PAUSE_BYTES)
        event_del(connection->readable);
}

static int answer_probe(struct connection *connection, const struct record_buffer *record)
{
    struct rpc_message message;
    if (!rpc_decode_head(record->bytes, record->size, &message) || !message.is_call)
        return fail(BESS_INVALID, "it sent something that is no RPC call");
    uint8_t *reply = connection->daemon->host.record;
    bool is_probe = message.flavor == AUTH_FLAVOR_TLS && message.procedure == WIRE_NULL;
    connection_send(&connection->session, reply,
                    is_probe ? rpc_encode_tls_consent(reply, message.xid)
                             : rpc_encode_denial(reply, message.xid, AUTH_TOOWEAK));
    if (!is_probe)
        return fail(BESS_DENIED, "it has no key");
    if (connection->stage == STAGE_CLOSING || evbuffer_get_length(connection->output))
        return fail(BESS_CONFLICT, "it went away");
    connection->stage = STAGE_HANDSHAKE;
    return stream_start_tls(&connection->stream, connection->daemon->tls);
}

/* Sets *more if there may be something else to do at once. */
static int take_step(struct connection *connection, bool *more)
{
    if (connection->stage == STAGE_HANDSHAKE) {
        int rc = stream_handshake(&connection->stream, more);
        if (*more)
            connection->stage = STAGE_SERVING;
        return rc;
    }
    struct record_buffer *record;
    int rc = stream_read(&connection->stream, &record);
    *more = record && stream_has_more(&connection->stream);
    if (!record)
        return rc;
    connection->heard_ms = daemon_now_ms();
    if (connection->stage == STAGE_PROBE)
        rc = answer_probe(connection, record);
    else
        session_receive(&connection->session, record->bytes, record->size, connection->heard_ms);
    free(record);
    return rc;
}

static void on_readable(evutil_socket_t socket, short what, void *arg)
{
    (void)socket;
    (void)what;
    struct connection *connection = arg;
    bool more = true;
    for (int i = 0; more && i < MESSAGES_PER_TURN && event_pending(connection->readable, EV_READ, NULL);
         i++) {
        int rc = take_step(connection, &more);
        if (rc)
            begin_closing(connection, rc != BESS_CONFLICT);
    }
    /* The socket will not show what has been read ahead. Come back for it after the other connections. */
    if (connection->stream.wants_write || (more && connection->stage != STAGE_CLOSING))
        event_add(connection->writable, NULL);
    if (connection->database)
        database_attend(connection->database);
}

static void write_output(struct connection *connection)
{
    enum { PIECE_BYTES = 64 << 10 };
    for (size_t left; (left = evbuffer_get_length(connection->output)) > 0;) {
        size_t size = min64(left, PIECE_BYTES);
        const uint8_t *piece = evbuffer_pullup(connection->output, (ev_ssize_t)size);
        ssize_t step = piece ? stream_write(&connection->stream, piece, size) : -1;
        if (step < 0)
            abort_output(connection, false);
        if (step <= 0)
            return;
        evbuffer_drain(connection->output, (size_t)step);
    }
}

static void on_writable(evutil_socket_t socket, short what, void *arg)
{
    struct connection *connection = arg;
    write_output(connection);
    size_t left = evbuffer_get_length(connection->output);
    if (left)
        event_add(connection->writable, NULL);
    if (connection->stage == STAGE_CLOSING) {
        if (!left)
            connection_free(connection);
    } else if (left <= OUTPUT_PAUSE_BYTES) {
        event_add(connection->readable, NULL);
        on_readable(socket, what, connection);
    }
}

void connection_free(struct connection *connection)
{
    session_end(&connection->session);
    if (connection->database)
        database_attend(connection->database);
    if (connection->readable)
        event_free(connection->readable);
    if (connection->writable)
        event_free(connection->writable);
    if (connection->output)
        evbuffer_free(connection->output);
    stream_close(&connection->stream);
    list_remove(&connection->in_daemon);
    connection->daemon->connection_count--;
    free(connection);
}

void connection_accept(struct daemon *daemon, int socket, const char *address)
{
    bool has_descriptors = daemon_spare_descriptors(daemon) > DATABASE_DESCRIPTORS; /* it may open one */
    struct connection *connection =
        has_descriptors && daemon->connection_count < CONNECTIONS_MAX ? calloc(1, sizeof *connection) : NULL;
    if (!connection) {
        daemon_say("refused a connection from %s: there are %u already%s", address, daemon->connection_count,
                   has_descriptors ? "" : "; raise the limit on open files");
        close(socket);
        return;
    }
    list_append(&daemon->connections, &connection->in_daemon);
    daemon->connection_count++;
    connection->daemon = daemon;
    connection->stage = daemon->tls ? STAGE_PROBE : STAGE_SERVING;
    connection->heard_ms = daemon_now_ms();
    (void)snprintf(connection->address, sizeof connection->address, "%s", address);
    session_begin(&connection->session, &daemon->host);
    stream_open(&connection->stream, socket);
    connection->readable = event_new(daemon->base, socket, EV_READ | EV_PERSIST, on_readable, connection);
    connection->writable = event_new(daemon->base, socket, EV_WRITE, on_writable, connection);
    connection->output = evbuffer_new();
    if (!connection->readable || !connection->writable || !connection->output ||
        event_add(connection->readable, NULL))
        connection_free(connection);
}

void connections_tick(struct daemon *daemon, uint64_t now_ms)
{
    uint64_t silence_ms = max64(SILENCE_MIN_MS, 2 * (uint64_t)daemon->host.lease_ms);
    list_each_safe (at, &daemon->connections) {
        struct connection *connection = connection_at(at);
        uint64_t silent_ms = now_ms - connection->heard_ms;
        if (now_ms < connection->heard_ms)
            continue;
        if (connection->stage == STAGE_CLOSING && silent_ms > CLOSING_MS) {
            connection_free(connection);
        } else if (silent_ms > silence_ms) {
            error_set("it has sent no whole message for %u s", (unsigned)(silent_ms / 1000));
            abort_output(connection, true);
        }
    }
}
