#include "bess/os/sideline.h"

#include "bess/base/bytes.h"
#include "bess/os/cancel.h"
#include "bess/os/threads.h"

enum { WAIT_MS = 3600000 };

static struct system_sideline *system_of(struct sideline *sideline)
{
    return CONTAINER_OF(sideline, struct system_sideline, sideline);
}

static void *run_jobs(void *arg)
{
    struct system_sideline *self = arg;
    struct latch *latch = &self->latch.latch;
    latch_lock(latch);
    while (!self->quits) {
        if (!self->sideline.busy) {
            latch->wait(latch, WAIT_MS);
            continue;
        }
        latch_unlock(latch);
        self->job(self->arg);
        latch_lock(latch);
        self->sideline.busy = false;
        latch_wake(latch);
    }
    latch_unlock(latch);
    return NULL;
}

static bool start(struct sideline *sideline, void (*job)(void *arg), void *arg)
{
    struct system_sideline *self = system_of(sideline);
    if (!self->has_thread)
        self->has_thread = thread_start(&self->thread, run_jobs, self);
    if (!self->has_thread)
        return false;
    latch_lock(&self->latch.latch);
    self->job = job;
    self->arg = arg;
    sideline->busy = true;
    latch_unlock(&self->latch.latch);
    latch_wake(&self->latch.latch);
    return true;
}

static void await(struct sideline *sideline)
{
    struct latch *latch = &system_of(sideline)->latch.latch;
    latch_lock(latch);
    while (sideline->busy)
        latch->wait(latch, WAIT_MS);
    latch_unlock(latch);
}

void system_sideline_init(struct system_sideline *sideline)
{
    *sideline = (struct system_sideline){.sideline = {.start = start, .await = await}};
    system_latch_init(&sideline->latch);
}

void system_sideline_destroy(struct system_sideline *sideline)
{
    put_off_cancellation();
    latch_lock(&sideline->latch.latch);
    sideline->quits = true;
    latch_wake(&sideline->latch.latch);
    latch_unlock(&sideline->latch.latch);
    if (sideline->has_thread)
        pthread_join(sideline->thread, NULL);
    system_latch_destroy(&sideline->latch);
}
