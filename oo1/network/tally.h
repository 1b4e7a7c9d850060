/* A stored number that has a page to itself, and a process that adds to one when asked. */
#pragma once

#include "oo1/network/server.h"

struct tally {
    bess_db *db;
    char name[16];
    void *ref;
    uint64_t value; /* as the last transaction left it */
};

/* Opens the database, and finds or makes the tally of that number. Close it even after a failure. */
bool tally_open(struct tally *tally, const char *uri, uint32_t number);
bool tally_close(struct tally *tally);

/* One transaction, which adds 1 by a plain store. */
bool tally_add(struct tally *tally, unsigned flags);

/* Opens the database afresh. Each of the first `count` tallies must be `wanted`. */
bool tallies_check(const char *uri, uint32_t count, uint64_t wanted);

/* What a worker did when asked. */
struct turn {
    double us;
    uint64_t value, messages;
};

/* A worker is a node in a process of its own. It has its tally open when this returns. */
bool worker_start(struct child *worker, const char *uri, uint32_t number);

/* Has it make so many durable commits. */
bool worker_ask(const struct child *worker, uint32_t commits);

/* Waits for those, which must leave the tally at `wanted`. */
bool worker_await(const struct child *worker, uint64_t wanted, struct turn *turn);
