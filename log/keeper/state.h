/* What the keeper's files share.
 *
 * Invariants:
 *
 * 1. A copy is a run of its log's frames with no gap. It has one owner, and nobody else changes it.
 * 2. Every change is an entry. A call and a restart apply it with the same function.
 * 3. No reply leaves before the entries until then are durable.
 * 4. A dropped copy stays as a tombstone, to turn away late calls and fenced owners. A restart may forget it.
 */
#pragma once

#include "bess/base/map.h"
#include "log/keeper/keeper.h"
#include "log/log.h"

/* The frames of one call. A flush may share it. */
struct chunk {
    struct list in_copy;
    uint64_t block, end_block;
    uint32_t size, users;
    uint8_t bytes[];
};

struct copy {
    struct list in_keeper; /* of the live ones, or of the tombstones */
    uint64_t id, owner, serial;
    struct kept_anchor anchor;
    struct list chunks;
    uint64_t end_block, bytes;
    bool taken, dropped;
    uint64_t fenced_block; /* where it ended, complete, when it was taken from its node */
    uint64_t silent_ms;    /* from then on its owner counts as silent */
    uint64_t offer_ms;
    const struct keeper_peer *attendant;
};

enum entry_kind { ENTRY_COPY, ENTRY_DROP, ENTRY_COMMITTED, ENTRY_ABORTED, ENTRY_FORGET, ENTRY_KINDS };

/* As the journal has it. Of a copy, it is the state afterwards. */
struct entry_head {
    uint64_t id, owner, fenced_block;
    uint64_t block, end_block; /* of its chunk; with none, both are the copy's end */
    struct kept_anchor anchor;
    uint32_t size; /* of its chunk */
    uint8_t kind, taken;
    uint8_t resets; /* the chunks before it go */
    uint8_t zero;
};

struct entry {
    struct list link;
    struct entry_head head;
    struct chunk *chunk; /* or NULL */
};

struct keeper {
    struct keeper_options options;
    struct map copies;
    struct list live, tombstones;
    uint32_t tombstone_count;
    uint64_t bytes;
    struct map decisions; /* of uint8_t, each an entry_kind */
    struct failure failure;

    struct list entries; /* for the next flush */
    struct list waiting; /* peers */
    uint64_t flushes_begun, retry_ms;
    bool flushing;
    uint64_t journal_live_bytes;

    /* A running flush has these to itself. */
    struct log *journal; /* NULL until there is something to write */
    struct list writing, snapshot;
    bool takes_snapshot;
    struct failure flush_failure;
};

static inline struct copy *copy_at(struct list *link)
{
    return CONTAINER_OF(link, struct copy, in_keeper);
}

static inline struct chunk *chunk_at(struct list *link)
{
    return CONTAINER_OF(link, struct chunk, in_copy);
}

/* copies.c. The two that return pointers give NULL for lack of memory. */

/* A new one is a tombstone with no owner. */
struct copy *copy_enter(struct keeper *keeper, uint64_t id);
void copies_free(struct keeper *keeper);
struct entry_head copy_describe(const struct copy *copy);

struct chunk *chunk_new(const struct entry_head *head);
void chunk_release(struct chunk *chunk);
uint64_t chunk_cost(uint64_t size);

/* It fails only for lack of memory, and then changes nothing. */
int entry_apply(struct keeper *keeper, const struct entry_head *head, struct chunk *chunk);

/* journal.c */

/* Applies an entry, and has it written by the next flush. */
int entry_make(struct keeper *keeper, struct entry_head head, const uint8_t *bytes);
void entries_free(struct list *entries);
int journal_replay(struct keeper *keeper);
