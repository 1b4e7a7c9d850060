/* Tellers that move money between shared accounts. A teller's nth transfer follows from the seed, so the
 * count of each one's transfers says what every balance and receipt must be. */
#pragma once

#include "tests/network/served.h"

enum { BRANCHES = 3, TELLERS = 2 * BRANCHES };

/* In memory that all of a test's processes share. */
extern struct tallies {
    _Atomic int64_t begun[TELLERS], acknowledged[TELLERS];
    _Atomic bool closing;
} * tallies;

void bank_create(void);

/* A process with a log of its own, and two tellers, each a thread with a handle. It works until `closing`. */
pid_t branch_start(int branch);

/* Checks the whole bank in one transaction, while it works or afterwards. */
void bank_audit(bess_db *db);
