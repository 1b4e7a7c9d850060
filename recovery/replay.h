/* The middle of a rejoin: repeating history from a node's log onto the page server's copies. */
#pragma once

#include "bess/protocol/link.h"
#include "log/record.h"
#include "recovery/dpt.h"
#include "recovery/transactions.h"

/* All zero is one with nothing to do. */
struct replay {
    struct share *share;
    struct dpt *dpt;
    struct link *link;
    struct map pages; /* those that the server's copy is not yet known to have every record for */
    bool scanned;
};

/* Sets out to replay every page in the DPT. */
int replay_begin(struct replay *replay, struct share *share, struct dpt *dpt, struct link *link);

/* Ships every record that the server lacks, losers' and compensation records included. R7: they come from
 * the log, whatever the node may have cached. Pages whose records wait for another node's stay in `pages`,
 * for a later step. Those that are done are added to `done` unless it is NULL, and leave the DPT if on disk.
 */
int replay_step(struct replay *replay, struct numbers *done);

static inline bool replay_is_behind(const struct replay *replay, uint32_t page)
{
    return map_get(&replay->pages, page) != NULL;
}

/* The node that a page's replay was last seen to wait for. */
uint64_t replay_awaited(const struct replay *replay, uint32_t page);
void replay_free(struct replay *replay);

/* Adds exclusive locks on the grains that rolling back `transaction` will change. */
int claim_changes(struct share *share, const struct transaction *transaction, struct lock_set *claims);
