/* The bank of the RVM paper: an array of 128-byte accounts, an audit trail as large of 64-byte entries, and a
 * branch with its tellers. As in RVM, a transaction declares each range that it changes. */
#pragma once

#include "oo1/bank/access.h"

#include <bess/bess.h>
#include <stdbool.h>

struct bank {
    bess_db *db;
    uint32_t accounts;
    void *branch, **account_arrays, **trail_arrays; /* references */
    uint64_t transfers;
    int64_t total, weighted_total; /* of the amounts; and of each times its account's number */
};

/* Makes one in an empty database. Close it even after a failure. */
bool bank_open(struct bank *bank, const char *uri, uint32_t accounts);
bool bank_close(struct bank *bank);

/* One transaction: an account, a teller, the branch and the next entry of the trail. `commit_us` is the time
 * from the end of its body to its return. */
bool bank_transfer(struct bank *bank, uint32_t account, int32_t amount, unsigned flags, double *commit_us);

/* Opens the database of a closed bank afresh. Its books must show just those transfers. */
bool bank_audit(const struct bank *bank, const char *uri);
