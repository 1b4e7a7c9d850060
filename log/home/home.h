/* A node's log that has its home elsewhere. Its frames are in memory, and keepers have copies. To the node it
 * is a log like any other, for one database: the calls of log.h come here in place of the files.
 *
 * One process writes such a log, from its birth. After that only the page server does, to recover it. */
#pragma once

#include "bess/os/clock.h"
#include "bess/protocol/keeping.h"
#include "log/log.h"

/* The log borrows all of these. */
struct home_parts {
    struct keeper_link *server;
    struct keeper_link *mirrors[MIRRORS_MAX];
    size_t mirror_count;
    struct keeper_link *disk; /* follows the mirrors; may be NULL */
    uint64_t owner;           /* random, and not 0 */
    uint64_t limit_bytes, wait_ms;
    const char *name; /* for messages */

    /* Where the server is, for those who must ask it how a commit ended. */
    const char *address, *database_name;
};

/* A new, empty log. No keeper hears of it before it is started. */
int home_open(const struct home_parts *parts, uint64_t id, struct log **log);
const struct home_parts *home_parts(const struct log *log);

/* These take the log's latch themselves. */

/* Call a few times a second, from a thread that may wait. It notices a lost mirror, and one that is back. */
void home_tend(struct log *log);

/* Asks the server whether the log is still this process's. It fails if it is not, or if there is no answer.
 */
int home_confirm(struct log *log);

/* For a node that has just joined, and so cannot be taken. Fails if a taker has fenced it at the server
 * before, though that may not have reached any mirror yet. */
int home_check_fence(struct log *log);

/* Once the server has taken a log in which it had every commit, its health is BESS_CONFLICT. This makes such
 * a log a new, empty one with another id, and returns whether it did. No transaction may be running. */
bool home_renew(struct log *log);

/* Ends the log's use, with the present message: only its recovery can tell what it holds. */
void home_give_up(struct log *log);

/* The node has left the server, so the keepers may drop their copies. */
void home_release(struct log *log);

/* KEEP_COMMIT or KEEP_FORGET, at the log's server. */
int home_decide(struct log *log, enum keep_kind kind, uint64_t decision, enum keep_outcome *outcome);

/* What has been sent to other machines, heartbeats aside. The latch must be held. */
struct home_facts {
    uint64_t messages, sent_bytes;
    bool uses_server;
};

struct home_facts home_facts(const struct log *log);

/* takeover.c */

/* For the page server's own recovery of a node: fences that, and reads the server's copy. *log is NULL if
 * there is nothing to do just now. */
int home_take_over(const struct home_parts *parts, uint64_t id, struct log **log);

/* Gives the page server the log of each dead node that the mirrors or the disk have a copy of. It adds their
 * ids to `handed`, and those of nodes that may be alive to `spared`. With `gently` it also spares each node
 * that is still connected to a mirror. */
int home_hand_over(const struct home_parts *parts, uint64_t database, struct clock *clock, bool gently,
                   struct numbers *handed, struct numbers *spared);

/* Waits until the page server has recovered a node that it was handed. */
int home_await_recovery(const struct home_parts *parts, uint64_t database, uint64_t id, struct clock *clock);

/* For log.c, reader.c and group.c, with the latch. The forces let go of it while they wait. */
void home_free(struct home *home);
int home_make_room(struct log *log, uint64_t bytes);
int home_fit_record(struct log *log, size_t size);
const struct frame_head *home_frame(const struct log *log, uint64_t block);
int home_store_anchor(struct log *log, struct anchor anchor);
int home_force(struct log *log, uint64_t lsn, bool on_disk_too);

/* The epoch of the last anchor that every keeper has. */
uint64_t home_epoch(const struct log *log);
