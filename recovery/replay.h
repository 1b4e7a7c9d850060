/* The middle of a rejoin: repeating history from a node's log onto the page server's copies. */
#pragma once

#include "bess/protocol/link.h"
#include "log/record.h"
#include "recovery/dpt.h"
#include "recovery/transactions.h"

static inline struct log_mark log_mark_of(const struct log *log)
{
    return (struct log_mark){log_anchor(log)->epoch, log_durable_end(log), log->server_block};
}

/* Ships every record that the server lacks, losers' and compensation records included. R7: they come from
 * the log, whatever the node may still cache. Afterwards the DPT holds the pages that are not yet on disk. */
int replay(struct log *log, struct dpt *dpt, struct link *link);

/* Adds exclusive locks on the pages that rolling back `transaction` will change. */
int claim_pages(struct log *log, const struct transaction *transaction, struct lock_set *claims);
