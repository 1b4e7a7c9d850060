/* A mixed workload through the public calls, which keeps a promise true as it goes. A script has a letter for
 * each step, so that it reaches the same machinery with every seed; what a transaction does is random. */
#pragma once

#include "bess/os/disk.h"
#include "tests/crash/model.h"

enum step {
    STEP_OPEN = '(',   /* creating the database only if the promise allows that there is none */
    STEP_CLOSE = ')',  /* both handles */
    STEP_VERIFY = '?', /* compares everything with the promise, which narrows to the state that it finds */
    STEP_CHECK = '!',  /* runs the whole-database checker */
    STEP_SWITCH = '2', /* to the other handle, opening it if need be; the second is relocated */
    STEP_FLUSH = 'f',
    STEP_DURABLE = 'd',  /* a few changes of any kind, some of them in savepoints */
    STEP_LAZY = 'l',     /* the same, with a lazy commit */
    STEP_ROLLBACK = 'r', /* the same, rolled back */
    STEP_GROW = 'g',     /* also replaces two objects that cannot share the first extent */

    /* These also change more pages than the cache holds, twice over. */
    STEP_LARGE_DURABLE = 'D',
    STEP_LARGE_LAZY = 'L',
    STEP_LARGE_ROLLBACK = 'R',
    STEP_LARGE_SAVEPOINT = 'S', /* rolls that part back, and commits the rest */
    STEP_LONG = 'C',            /* goes on until a small log has taken a checkpoint in its midst */

    /* These also change one word in each of many pages. */
    STEP_WIDE = 'w',
    STEP_WIDE_ROLLBACK = 'W',
};

/* Small enough that a short script evicts, steals, takes checkpoints and recycles segments. */
#define SMALL_URI "file:db?cache=64K&log_size=256K&flush=1h"

/* What the workload has reached. A handle's counters are added when it is closed. */
struct tally {
    uint64_t evictions, checkpoints, pages_written, log_written_bytes, server_log_written_bytes;
    uint64_t most_pages, relocated_handles, checkpoints_in_transactions, checkpoints_with_dirty_pages;
};

struct workload {
    struct disk *disk;
    const char *uri;
    struct promise *promise;
    uint64_t random;

    /* NULL if a savepoint must not fail. */
    void (*savepoint_failed)(int status, struct workload *workload);

    bess_db *db, *other;
    bool verified; /* since the open */
    struct tally tally;
};

/* Returns the step's status; a rollback that the step asked for is BESS_OK. After an open, and after
 * BESS_OUTCOME_UNKNOWN, a transaction needs a STEP_VERIFY before it. */
int workload_step(struct workload *workload, enum step step);

/* Every step must succeed. */
void workload_run(struct workload *workload, const char *script);

/* Any step but an open or a close. */
enum step random_step(uint64_t *random);
