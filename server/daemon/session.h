/* The server's end of one connection: RPC messages in, calls on a page server, RPC messages out. It makes no
 * system call, so a simulator can stand where the daemon does. Nothing that a node sends is trusted. */
#pragma once

#include "bess/net/rpc.h"
#include "server/server.h"

struct session;

/* What all the sessions of a daemon share. Its calls must not call a session or a server, but for
 * session_opened. */
struct session_host {
    void (*send)(struct session *session, const uint8_t *record, size_t size);

    /* End the connection, once what has been sent has gone, and then call session_end. The present message
     * says why. */
    void (*hang_up)(struct session *session);

    /* Find the database, and call session_opened, now or later. The name has been checked. */
    void (*open)(struct session *session, const char *name, bool create);

    struct keeper *mirror; /* if it is set, there are no databases */
    uint32_t lease_ms;
    uint8_t record[RECORD_BUFFER_BYTES] __attribute__((aligned(8)));
    uint8_t pages[WIRE_BYTES_MAX];
};

struct session {
    struct session_host *host;
    struct server *server; /* once open */
    struct keeper *keeper; /* that server's, or the mirror */
    struct peer peer;
    struct keeper_peer keeper_peer;
    uint32_t keep_call;
    uint64_t now_ms;
    bool opening, over;
    uint32_t open_call;
    uint32_t waiting_procedure; /* of the call that the server is to answer */

    uint32_t ship_calls[WIRE_SHIP_WINDOW]; /* whose replies are withheld */
    uint32_t ship_count;
    wire_notice *notices; /* gathered during the end of a flush */
    uint32_t notice_count;

    uint64_t abandoning; /* the node, while the reply waits for the disk; otherwise 0 */
    uint32_t abandon_call;
};

void session_begin(struct session *session, struct session_host *host);
void session_receive(struct session *session, const uint8_t *record, size_t size, uint64_t now_ms);

/* With a failure and its message, or with the server and its keeper. */
void session_opened(struct session *session, int status, struct server *server, struct keeper *keeper);
void session_end(struct session *session);

/* admin.c: call after server_flush_end. */
void session_flush_ended(struct session *session);

/* For the files of this folder. */
void session_reply(struct session *session, uint32_t call, struct rpc_body results);
void session_reply_status(struct session *session, uint32_t call, int status);
wire_status session_status(int status);
void session_call_node(struct session *session, uint32_t procedure, struct rpc_body arguments);
void session_hang_up(struct session *session);

/* paging.c */
void paging_begin(struct session *session);
void paging_end(struct session *session);
void serve_join(struct session *session, uint32_t call, const void *arguments);
void serve_covered(struct session *session, uint32_t call, const void *arguments);
void serve_ship(struct session *session, uint32_t call, const void *arguments);
void serve_resume(struct session *session, uint32_t call, const void *arguments);
void serve_fetch(struct session *session, uint32_t call, const void *arguments);
void serve_answer(struct session *session, uint32_t call, const void *arguments);
void serve_write(struct session *session, uint32_t call, const void *arguments);
void serve_place(struct session *session, uint32_t call, const void *arguments);
void serve_checkout(struct session *session, uint32_t call, const void *arguments);
void serve_leave(struct session *session, uint32_t call, const void *arguments);

/* admin.c */
void serve_nodes(struct session *session, uint32_t call, const void *arguments);
void serve_contended(struct session *session, uint32_t call, const void *arguments);
void serve_risk(struct session *session, uint32_t call, const void *arguments);
void serve_abandon(struct session *session, uint32_t call, const void *arguments);

/* watching.c */
void serve_watch(struct session *session, uint32_t call, const void *arguments);
void serve_psns(struct session *session, uint32_t call, const void *arguments);

/* keeping.c */
void serve_keep(struct session *session, uint32_t call, const void *arguments);
void hear_kept(struct keeper_peer *peer, int status, const struct keep_reply *reply);
