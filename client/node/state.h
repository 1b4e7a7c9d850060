/* What the node's files share.
 *
 * Invariants:
 *
 * 1. A cached page is locked. Locks outlast pages and transactions, until the node leaves.
 * 2. A frame holds exactly what the log says, but for the changes that an in-place user has yet to log. Such
 *    a page is never shipped: its user keeps it from the clock, and cleaning waits for a transaction's end.
 * 3. A frame with records that have not been shipped has a `last_lsn`, and a DPT entry.
 * 4. R1: the log is forced through `last_lsn` before the page is shipped.
 * 5. The log has room for the rollback of every active transaction. */
#pragma once

#include "client/node/node.h"
#include "recovery/dpt.h"
#include "recovery/replay.h"
#include "recovery/transactions.h"

struct frame {
    struct list in_clock;
    uint32_t page;
    uint64_t psn;      /* for the page's next record */
    uint64_t last_lsn; /* the log's end after its latest record, or 0 if that has been shipped */
};

struct node {
    struct log *log;
    struct link *link;
    struct link_listener listener;
    struct list users;
    struct lock_set locks;
    uint32_t page_count;

    struct frame_store *store;
    struct map frames;
    struct list clock; /* the hand is at its head */
    uint32_t cache_pages;
    size_t sweep_at; /* more frames than this start the clock; above cache_pages only while pins fill them */
    uint8_t *arrivals; /* fetched pages, on their way to the store */

    struct dpt dpt;
    struct list transactions;
    uint64_t commit_lsn; /* the log's end after the last commit record */

    /* A round of cleaning makes stable the pages dirtied before `clean_to_lsn`; 0 between rounds. */
    uint64_t clean_to_lsn, cleaned_at_lsn;

    uint64_t evictions, commits, checkpoints;
    uint8_t undo_patch[PATCH_MAX];
};

enum { ARRIVALS_BYTES = FETCH_PAGES_MAX * PAGE_BYTES };

static inline struct node_user *user_at(struct list *link)
{
    return CONTAINER_OF(link, struct node_user, in_node);
}

static inline uint8_t *frame_bytes(const struct node *node, uint32_t page)
{
    return node->store->base + page_offset(page);
}

/* The clock frees this many pages at once, so that they share one log force. */
static inline uint32_t sweep_pages(const struct node *node)
{
    return max32(node->cache_pages / 32, 4);
}

/* cache.c */

/* Ships a page if it is cached and has records that the server lacks. */
int cache_ship(struct node *node, uint32_t page);

/* transaction.c */
int finish_losers(struct node *node);

/* log_space.c */

/* Call between transactions. Does a share of the work of keeping the log within its limit. */
void log_space_keep(struct node *node);

/* Takes a checkpoint if the last is far behind. May be called inside a transaction. */
int log_space_checkpoint_if_due(struct node *node);

/* Call between transactions. Makes every page in the DPT stable. */
int log_space_clean_all(struct node *node);
int log_space_checkpoint(struct node *node);
