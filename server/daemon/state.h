/* What the daemon's files share. All of it belongs to the event loop's thread, but for what database.c says.
 */
#pragma once

#include "bess/base/error.h"
#include "bess/net/stream.h"
#include "server/daemon/daemon.h"
#include "server/daemon/session.h"

#include <event2/event.h>

struct daemon {
    struct session_host host;
    const struct daemon_options *options;
    struct event_base *base;
    struct tls *tls;
    struct list connections, databases;
    uint32_t connection_count, database_count;
    int status; /* of closing the databases */
};

struct connection {
    struct list in_daemon;
    struct daemon *daemon;
    struct session session;
    struct stream stream;
    enum { STAGE_PROBE, STAGE_HANDSHAKE, STAGE_SERVING, STAGE_CLOSING } stage;
    struct event *readable, *writable;
    struct evbuffer *output;
    uint64_t heard_ms; /* when its last whole message came */
    struct database *database;
    bool create;   /* it asked for its database to be made if need be */
    bool orphaned; /* that has just failed to open, or has closed */
    char address[64];
};

static inline struct connection *connection_at(struct list *link)
{
    return CONTAINER_OF(link, struct connection, in_daemon);
}

static inline uint64_t daemon_now_ms(void)
{
    return system_clock()->now_ms(system_clock());
}

/* daemon.c: descriptors that no connection or open database has a claim to. */
int64_t daemon_spare_descriptors(const struct daemon *daemon);

/* connection.c */

/* Takes over the socket. */
void connection_accept(struct daemon *daemon, int socket, const char *address);
void connection_send(struct session *session, const uint8_t *record, size_t size);
void connection_hang_up(struct session *session);

/* Closes the connections that have been silent for too long. */
void connections_tick(struct daemon *daemon, uint64_t now_ms);
void connection_free(struct connection *connection);

/* database.c */
void database_open(struct session *session, const char *name, bool create);

/* Starts a flush if the server has work for one. Call after anything that may have given it some. */
void database_attend(struct database *database);
void databases_tick(struct daemon *daemon, uint64_t now_ms);

/* Waits for each to close. No connection may be left. */
void databases_close(struct daemon *daemon);
