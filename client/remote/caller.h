/* The node's end of the RPC conversation: calls and their replies, the server's own calls, and heartbeats.
 * Messages are dealt with in the order of their arrival, by whichever thread is using the link. */
#pragma once

#include "bess/base/error.h"
#include "bess/base/list.h"
#include "bess/base/numbers.h"
#include "bess/net/rpc.h"
#include "bess/protocol/link.h"
#include "client/remote/channel.h"

enum {
    /* These calls wait for the server's disk and for no other node, so the wait limit is only their least. */
    CALLER_OPEN_WAIT_MIN_MS = 2000,
    CALLER_DISK_WAIT_MIN_MS = 30000,
    CALLER_RETRY_MS = 20, /* after a connection has broken */
};

/* A call that is waiting for its reply. `status` is the first member of `results`. */
struct awaited {
    struct list in_caller;
    uint32_t xid;    /* 0 once it is no longer awaited */
    struct run run;  /* of a fetch */
    size_t size_max; /* of a reply that `results` has room for; 0 for any */
    struct rpc_body results;
    wire_status *status;
    bool done;
    char message[MESSAGE_MAX];
};

struct caller {
    struct link link;
    struct channel *channel;
    const char *noun, *server; /* for messages: "page server" or "mirror", and its address */
    uint64_t sent_bytes;       /* heartbeats aside */
    struct link_listener *listener;

    bool connected;
    struct failure failure; /* why not */
    uint32_t last_xid;
    struct list awaited;
    uint32_t ship_xids[WIRE_SHIP_WINDOW], ship_count;

    uint32_t lease_ms;
    uint32_t renew_xid; /* 0 if none is out */
    uint64_t renew_sent_ms;
    bool renew_counts; /* the node had resumed when it was sent */

    struct numbers callbacks; /* not yet passed on: each a wire_callback, as so many numbers */
    uint8_t record[RECORD_BUFFER_BYTES] __attribute__((aligned(8)));
};

static inline uint64_t caller_now_ms(const struct caller *caller)
{
    return caller->channel->clock.now_ms(&caller->channel->clock);
}

/* Ends the connection because of `status` and the present message, and returns why it first ended. */
int caller_break(struct caller *caller, int status);

/* BESS_OK while connected. Otherwise why not: a refusal is reported once, and after that BESS_CONFLICT. */
int caller_check(struct caller *caller);

/* Sends a call and returns its xid. */
uint32_t caller_send(struct caller *caller, uint32_t procedure, struct rpc_body arguments);

/* Deals with one message, waiting for it a little but not past `deadline_ms`, and keeps the lease. Returns
 * whether there was one. */
bool caller_hear(struct caller *caller, uint64_t deadline_ms);

/* Passes on the callbacks that have come, except those that follow a fetch which is still to return. */
void caller_pass_callbacks(struct caller *caller);

/* Sends a call, to be waited for by caller_hear until it is done, and ended by caller_finish. */
void caller_start(struct caller *caller, struct awaited *awaited, uint32_t procedure,
                  struct rpc_body arguments);
int caller_finish(struct caller *caller, struct awaited *awaited);

/* Its reply will be ignored. */
void caller_forget(struct awaited *awaited);

/* The last two steps, and all three. If no reply comes in time, the connection is broken. */
int caller_await(struct caller *caller, struct awaited *awaited, uint64_t deadline_ms);
int caller_call(struct caller *caller, uint32_t procedure, struct rpc_body arguments, struct rpc_body results,
                uint64_t wait_ms);

/* The server will keep the node's shared locks for a lease after a call that was sent at this time. */
void caller_extend_lease(struct caller *caller, uint64_t sent_ms);
