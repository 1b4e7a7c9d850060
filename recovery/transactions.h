/* The transactions that have records in a node's log and have neither committed nor finished rolling back. */
#pragma once

#include "bess/base/list.h"

struct transaction {
    struct list link;
    uint64_t id; /* the LSN of its first record */
    uint64_t
        undo_next; /* its latest update that has not been undone, or 0; each update names the one before */
    uint64_t undo_bytes;         /* log space that is kept for its rollback */
    uint64_t tail_lsn, tail_end; /* its last updates that follow each other with nothing between */
    bool loser;                  /* nobody runs it any more, and it must be rolled back */
};

static inline struct transaction *transaction_at(struct list *link)
{
    return CONTAINER_OF(link, struct transaction, link);
}

struct transaction *transaction_find(struct list *transactions, uint64_t id);

/* NULL for lack of memory. */
struct transaction *transaction_add(struct list *transactions, uint64_t id);
void transaction_remove(struct transaction *transaction);
void transactions_free(struct list *transactions);
