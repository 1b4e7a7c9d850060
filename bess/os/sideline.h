/* The seam for running one job at a time beside the caller. The calls come from one thread at a time. */
#pragma once

#include "bess/os/latch.h"

#include <stdatomic.h>

struct sideline {
    /* False, with nothing done, if the caller has to run the job itself. It may call malloc. */
    bool (*start)(struct sideline *sideline, void (*job)(void *arg), void *arg);

    /* Returns when no job is running. */
    void (*await)(struct sideline *sideline);

    atomic_bool busy;
};

/* Its thread starts with the first job. */
struct system_sideline {
    struct sideline sideline;
    struct system_latch latch;
    pthread_t thread;
    bool has_thread, quits;
    void (*job)(void *arg);
    void *arg;
};

void system_sideline_init(struct system_sideline *sideline);
void system_sideline_destroy(struct system_sideline *sideline);
