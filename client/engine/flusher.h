/* The thread that forces a log's lazy commits in time. It is started by the first. */
#pragma once

#include "log/log.h"

#include <stdatomic.h>

struct flusher {
    struct log *log;
    struct system_latch latch;
    pthread_t thread;
    _Atomic uint64_t period_ms;
    atomic_bool armed;
    bool started, stopping;
};

void flusher_init(struct flusher *flusher);
void flusher_free(struct flusher *flusher);

/* The shortest period that anyone has asked for counts. */
void flusher_hasten(struct flusher *flusher, uint64_t period_ms);

/* Call after a lazy commit. */
void flusher_arm(struct flusher *flusher);
bool flusher_has_work(const struct flusher *flusher);

/* For a log with a home elsewhere, which the thread also tends. Call it before any commit. */
int flusher_start(struct flusher *flusher);
