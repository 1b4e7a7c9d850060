/* What a program and a node server say to each other, and the memory that they share. They are on one
 * machine, so these structs cross as they are, a packet each, on a Unix socket. docs/node-server.md explains
 * them.
 *
 * No lock is shared, so a program cannot die holding one. A change that an older peer would misread takes a
 * new version, served beside this one. */
#pragma once

#include "client/engine/options.h"
#include "client/port.h"

#include <stdatomic.h>

#define OWNER_SOCKET_NAME ".bess-socket" /* in a folder whose databases a daemon owns */

enum { ATTACH_VERSION = 2, HANDLES_MAX = COMMIT_USERS_MAX };

/* The node server writes this, and programs can only read it. */
struct bulletin {
    /* A robust futex: a thread's id, which the kernel marks when the node server dies, before its files are
     * closed. 0 if it cannot be had. */
    _Atomic uint32_t pulse;
    uint32_t zero;
    uint64_t id;                               /* random; the same through each of its sockets */
    _Atomic uint64_t beat_ms;                  /* rises for as long as it is not stopped */
    _Atomic uint64_t lease_end_ms[SHARES_MAX]; /* of each database */
};

/* Both write this, and each connection has one. A program begins a transaction untold by changing its
 * handle's state from 0 to STATE_RUNNING, and ends it by changing that back. Before the node counts on a
 * handle being either, it sets STATE_CALL. */
enum { STATE_RUNNING = 1, STATE_CALL = 2 };

struct board {
    _Atomic uint32_t states[HANDLES_MAX];
};

/* The program says its version first. The greeting brings the descriptors of the bulletin and the board. */
struct greeting {
    uint32_t version;
    int32_t status;
    uint64_t now_ms;
    char message[MESSAGE_MAX];
};

enum call_kind {
    CALL_OPEN, /* brings an open_call; the reply brings an opened, and the cache's descriptor */
    CALL_ATTACH,
    CALL_CLOSE,
    CALL_BEGIN,
    CALL_FLUSH,
    CALL_TRUNCATE,
    CALL_COUNT, /* the reply brings the counters */
    CALL_NEWS,
    CALL_WATCH, /* brings a coming, with the step in `mode`; the reply brings a watched */
    /* Within a transaction. */
    CALL_ACQUIRE,
    CALL_GUESS,
    CALL_DECLARE,
    CALL_CONFIRM,
    CALL_PLACE,  /* brings a placement */
    CALL_SURVEY, /* brings a survey; the reply brings the PSNs */
    /* These also bring updates. */
    CALL_SEND,
    CALL_ROLLBACK,
    CALL_COMMIT,
    CALL_ABORT,
    CALL_KINDS
};

enum { NOTICES_MAX = 2048, UPDATES_BYTES = 96 << 10 };

struct open_call {
    uint64_t flush_ms;
    uint64_t key_checksum;  /* shows that the program can read the key */
    uint64_t device, inode; /* of the folder that holds the database, if there is no server */
    uint32_t create, zero;
    char server[sizeof((struct address *)0)->text], name[BESS_NAME_MAX + 1], key[PATH_MAX];
};

/* Each is followed by its patch. */
struct update_head {
    uint32_t page, size;
};

/* It is followed by the released pages, as uint32_t, and then by its body. */
struct call {
    uint32_t kind, handle;
    uint32_t released_count, body_size;
    uint8_t in_place, read_only, lazy, mode;
    uint32_t retries;
    uint64_t wait_ms, patience_ms, savepoint;
    uint32_t handles; /* that commit together, a bit each */
    uint8_t no_restore, demotes, zero[2];
    struct run run;
    struct grains object, changing;
};

struct opened {
    uint64_t database, home;
    uint32_t cache_pages, lease_index, whole_pages, has_own_log;
    char name[PATH_MAX];
};

struct merge_notice {
    uint64_t page;
    struct grains grains;
};

/* It is followed by the merges; the recalled pages, and those that the clock asks about, as uint32_t; and its
 * body, which for a failure is the message. */
struct reply {
    int32_t status;
    uint8_t running, whole, has_more, is_lost;
    uint32_t page_count;
    uint32_t logged_bytes; /* of the call's updates */
    uint64_t savepoint;
    uint32_t merged_count, recalled_count, aging_count, body_size;
};

enum {
    CALL_BYTES_MAX = sizeof(struct call) + NOTICES_MAX * sizeof(uint32_t) + UPDATES_BYTES,
    REPLY_BYTES_MAX = sizeof(struct reply) + EXTENT_PAGES * sizeof(struct merge_notice) +
                      2 * sizeof(uint32_t) * NOTICES_MAX + sizeof(struct opened),
};
