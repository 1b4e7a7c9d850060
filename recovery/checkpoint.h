/* A node's fuzzy checkpoint, and the analysis that starts from it. A checkpoint writes no page and waits for
 * no transaction: it is the DPT and the active transactions, as records, and an anchor that points at them.
 */
#pragma once

#include "log/record.h"
#include "recovery/dpt.h"
#include "recovery/transactions.h"

/* Takes a checkpoint and frees the log before the oldest record that is still needed. */
int checkpoint_take(struct share *share, const struct dpt *dpt, struct list *transactions);

/* Rebuilds the DPT, and lists the losers, from the last checkpoint and what follows it. */
int checkpoint_analyse(struct share *share, struct dpt *dpt, struct list *transactions);
