/* Transactions that a dead node had prepared, and not ended. */
#pragma once

#include "bess/protocol/keeping.h"
#include "log/log.h"

/* The server that decides one, as the node knew it. */
struct coordinator {
    const char *address, *name;
    uint64_t database;
};

/* Makes the call to that server's keeper. */
typedef int coordinator_call(const struct coordinator *coordinator, struct keep_call call,
                             struct keep_reply *reply, void *arg);

/* Asks how each ended, and appends a commit record for those that committed. The rest are losers like any
 * other, and can no longer commit anywhere. Call this before the rejoin. */
int doubts_settle(struct log *log, uint64_t database, coordinator_call *ask, void *arg);
