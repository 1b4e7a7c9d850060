/* A keeper holds copies of nodes' logs in memory. With a folder it also has a journal, a log of its own that
 * makes them durable, and one force of that serves every call that is waiting.
 *
 * Like the page server it is a state machine with no thread or clock, and only a flush writes. */
#pragma once

#include "bess/base/list.h"
#include "bess/os/file.h"
#include "bess/protocol/keeping.h"

#define JOURNAL_NAME "kept"
enum { JOURNAL_KINDS_FIRST = 128, JOURNAL_KINDS_LAST = 131 };

struct keeper;

struct keeper_options {
    const struct file *folder; /* borrowed; NULL for a mirror */
    uint64_t journal_bytes;    /* under steady load, besides three times what the copies take */
    uint64_t memory_bytes;     /* for all the copies; 0 for no limit */
    uint32_t lease_ms;         /* 0 unless it is a page server's, which judges who may take a copy */
};

/* What the page server knows of the node that a call is about. Any other keeper expects every node. */
struct standing {
    bool connected, leased;
    bool expected; /* it may have changes that the database lacks */
    uint64_t server_block;
};

/* A copy that is not complete is for whoever took it to fill, unless nothing in it could matter. */
static inline bool standing_allows_recovery(struct standing standing, bool is_complete)
{
    return !standing.connected && !standing.leased && (is_complete || !standing.expected);
}

/* One connection. `reply` must not call the keeper. The message for a failure is the present one. */
struct keeper_peer {
    void (*reply)(struct keeper_peer *peer, int status, const struct keep_reply *reply);
    uint8_t *bytes; /* room for KEPT_BYTES_MAX, used only during a reply */

    /* The keeper's. */
    struct list in_waiting;
    uint64_t flush; /* that its reply waits for, or 0 */
    struct keep_reply held;
};

/* Changes no file. */
int keeper_open(struct keeper_options options, struct keeper **keeper);

/* Flushes, and closes the journal if nothing is kept. No flush may be running. */
int keeper_stop(struct keeper *keeper);
void keeper_free(struct keeper *keeper);

/* BESS_OK, or the failure after which the journal takes no more. */
int keeper_health(const struct keeper *keeper);
bool keeper_is_empty(const struct keeper *keeper);

/* The call is answered through the peer, at once or after a flush. */
void keeper_serve(struct keeper *keeper, struct keeper_peer *peer, const struct keep_call *call,
                  struct standing standing, uint64_t now_ms);
void keeper_disconnect(struct keeper *keeper, struct keeper_peer *peer);

/* Offers each copy whose owner has been silent for a lease. One that `recover` accepts is not offered again
 * for another. */
void keeper_offer_orphans(struct keeper *keeper, uint64_t now_ms,
                          bool (*recover)(uint64_t id, bool is_complete, void *arg), void *arg);

/* journal.c: if `begin` says that there is work, `run` it, on any thread, and then `end` it. That returns why
 * it must be tried again, if it must. */
bool keeper_flush_begin(struct keeper *keeper, uint64_t now_ms);
void keeper_flush_run(struct keeper *keeper);
int keeper_flush_end(struct keeper *keeper, uint64_t now_ms);

/* local_link.c: a link of function calls, which runs the flushes itself. */
struct local_keeper {
    struct keeper_link link;
    struct keeper *keeper;
    struct keeper_peer peer;
    struct keep_reply reply;
    int status;
    const struct keep_call *call;
    uint8_t bytes[KEPT_BYTES_MAX];
};

int local_keeper_open(const struct file *folder, uint64_t journal_bytes, struct local_keeper **local);
void local_keeper_close(struct local_keeper *local);
