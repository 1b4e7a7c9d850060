/* The seam for a mutex with one condition, through which threads share a node or a log. A simulator stands
 * here. NULL serves where there is only one thread: then nobody ever has to wait. */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

struct latch {
    void (*lock)(struct latch *latch);
    void (*unlock)(struct latch *latch);

    /* Lets go until the next wake, or for `ms`. It may return early. */
    void (*wait)(struct latch *latch, uint64_t ms);
    void (*wake)(struct latch *latch);
};

static inline void latch_lock(struct latch *latch)
{
    if (latch)
        latch->lock(latch);
}

static inline void latch_unlock(struct latch *latch)
{
    if (latch)
        latch->unlock(latch);
}

static inline void latch_wake(struct latch *latch)
{
    if (latch)
        latch->wake(latch);
}

struct system_latch {
    struct latch latch;
    pthread_mutex_t mutex;
    pthread_cond_t woken;
};

struct latch *system_latch_init(struct system_latch *latch);
void system_latch_destroy(struct system_latch *latch);
