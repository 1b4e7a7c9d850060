/* A transaction on a thread of its own that follows a script, so that a test can spell out how those of one
 * process interleave. The steps:
 *
 *   r2  read cell 2                 w2  add 1 to it with a plain store
 *   d2  add 1 through bess_write    |   stop here until job_resume; a retry does not stop again
 *   !   return GIVEN_UP             (   run the steps up to the next ")" as a savepoint
 *
 * Cells 4 to 7 are those of the attached database. */
#pragma once

#include "tests/network/served.h"

#include <pthread.h>

enum { GIVEN_UP = 1 };

struct job {
    bess_db *db, *attached;

    /* Of the latest transaction. */
    _Atomic int attempts, stops;
    _Atomic bool ended;
    int status;
    int64_t seen; /* by its last read */

    const char *script;
    unsigned flags;
    _Atomic int resumes;
    pthread_t thread;
};

/* `attached` may be NULL. */
void job_open(struct job *job, const char *uri, const char *attached);
void job_close(struct job *job);

/* On the caller's thread. Returns what bess_run does. */
int job_run(struct job *job, unsigned flags, const char *script);

void job_start(struct job *job, unsigned flags, const char *script);

/* The same, but returns once it has come to its first stop. */
void job_hold(struct job *job, unsigned flags, const char *script);
void job_resume(struct job *job);

/* Lets it pass every stop, and returns what bess_run did. */
int job_finish(struct job *job);

/* A cell's value, read in a transaction of its own. */
int64_t job_read(struct job *job, int index);
