/* What a node tells a keeper: a page server, a mirror or a folder that holds a copy of its log. docs/logs.md
 * has the rules. A keeper knows runs of blocks and where recovery starts, and nothing of records. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* How a node names its log to the page server, if that is in no folder. Addresses follow the first. */
#define MIRRORED_PLACE "mirror="
#define SERVER_PLACE_TEXT "(the server has it)"

enum { KEPT_BYTES_MAX = 256 << 10, MIRRORS_MAX = 4 };

/* A copy gets its first anchor with its last frame. Until then it is incomplete, and `sequence` is 0. */
struct kept_anchor {
    uint64_t sequence, epoch;
    uint64_t database, server_block;
    uint64_t start_lsn, checkpoint_lsn;
};

enum keep_kind {
    KEEP_PUT,     /* adds frames and an anchor, if they follow what the keeper has */
    KEEP_DROP,    /* the copy is no longer needed */
    KEEP_LIST,    /* finds the complete copy with the lowest id above `id`, of the anchor's database */
    KEEP_TAKE,    /* makes the caller the owner, and so fences the one before */
    KEEP_READ,    /* frames, from the run that holds `block` on */
    KEEP_RELEASE, /* the server may recover it at once */

    /* Two-phase commit. Of the first two, whichever comes first for an id decides. */
    KEEP_COMMIT,
    KEEP_ABORT,
    KEEP_FORGET,
    KEEP_KINDS
};

struct keep_call {
    enum keep_kind kind;
    uint64_t id;               /* of a log, or of a decision */
    uint64_t owner;            /* random, and not 0; the process that may write to the copy */
    uint64_t serial;           /* rises, so that a call which comes late on an old connection does nothing */
    uint64_t start_block;      /* the first that the log still has */
    uint64_t block, end_block; /* of `bytes` */
    struct kept_anchor anchor;
    const uint8_t *bytes; /* whole frames, without padding */
    size_t size;
};

enum keep_outcome {
    KEPT_DONE,
    KEPT_FENCED, /* the caller is not the owner. `end_block` is how far its frames were kept, or 0 */
    KEPT_FULL,
    KEPT_NONE, /* there is no further copy to list */

    /* A page server's reasons against a take. */
    KEPT_ALIVE,   /* the node is connected */
    KEPT_NOT_YET, /* it, or another taker, may be */
    KEPT_IN_HAND, /* the server has it whole, and is recovering it */
    KEPT_UNKNOWN, /* the node has no changes that the database lacks */

    KEPT_COMMITTED,
    KEPT_ABORTED,
    KEPT_OUTCOMES
};

/* The copy's state after the call. It is durable, if the keeper has a disk. */
struct keep_reply {
    enum keep_outcome outcome;
    uint64_t id, end_block;
    struct kept_anchor anchor;
    uint64_t server_block; /* how far a page server's own log has come */
    bool attended;         /* the owner is connected to this keeper */
    bool is_short;         /* of memory */
    const uint8_t *bytes;  /* valid until the link's next call */
    size_t size;
};

/* A way to a keeper, for one call at a time. A call takes two steps, so that several keepers can work at
 * once.
 */
struct keeper_link {
    const char *name;

    /* The call and its bytes must last until the finish. `wait_ms` is for reaching the keeper. */
    void (*start)(struct keeper_link *link, const struct keep_call *call, uint64_t wait_ms);
    int (*finish)(struct keeper_link *link, struct keep_reply *reply);
};

static inline int keeper_call(struct keeper_link *link, struct keep_call call, uint64_t wait_ms,
                              struct keep_reply *reply)
{
    link->start(link, &call, wait_ms);
    return link->finish(link, reply);
}
