/* The two things in an engine that wait: transactions for their turn, and lazy commits for their force. */
#include "client/engine/engine.h"

#include "bess/os/threads.h"

#include <inttypes.h>

static bool wait_until(struct engine *engine, const struct timespec *deadline)
{
    return thread_wait_until(&engine->changed, &engine->latch, deadline);
}

int turn_take(struct engine *engine, uint64_t wait_ms)
{
    if (!engine->turn_taken) {
        engine->turn_taken = true;
        return BESS_OK;
    }
    /* The turn is handed over by taking the waiter off the list, so that nobody can jump the queue. */
    struct list waiter;
    list_append(&engine->waiters, &waiter);
    struct timespec deadline = thread_time_after(wait_ms);
    while (!list_empty(&waiter) && wait_until(engine, &deadline))
        continue;
    if (list_empty(&waiter))
        return BESS_OK;
    list_remove(&waiter);
    return fail(BESS_BUSY,
                "another thread's transaction on \"%s\" is still running after %" PRIu64
                " ms; see the wait option",
                engine->name, wait_ms);
}

void turn_give(struct engine *engine)
{
    engine->turn_taken = !list_empty(&engine->waiters);
    if (engine->turn_taken) {
        list_remove(engine->waiters.next);
        pthread_cond_broadcast(&engine->changed);
    }
}

/* It stays armed for as long as each period brings lazy commits, so that they need not wake it. A force that
 * fails sticks to the log, and the program hears of it at its next call. */
static void *flush_periodically(void *arg)
{
    struct engine *engine = arg;
    engine_lock(engine);
    while (!engine->flusher_stopping) {
        if (!engine->flusher_armed) {
            pthread_cond_wait(&engine->changed, &engine->latch);
            continue;
        }
        struct timespec deadline = thread_time_after(engine->options.flush_ms);
        while (!engine->flusher_stopping && wait_until(engine, &deadline))
            continue;
        engine->flusher_armed = node_has_lazy_commits(engine->node);
        (void)node_flush(engine->node);
    }
    engine_unlock(engine);
    return NULL;
}

void flusher_arm(struct engine *engine)
{
    if (engine->flusher_armed || !node_has_lazy_commits(engine->node))
        return;
    if (!engine->flusher_started)
        engine->flusher_started = thread_start(&engine->flusher, flush_periodically, engine);
    engine->flusher_armed = engine->flusher_started;
    if (engine->flusher_started)
        pthread_cond_broadcast(&engine->changed);
    else
        (void)node_flush(engine->node); /* with no thread to be had, the only way to keep the bound */
}

void flusher_stop(struct engine *engine)
{
    if (!engine->flusher_started)
        return;
    engine_lock(engine);
    engine->flusher_stopping = true;
    pthread_cond_broadcast(&engine->changed);
    engine_unlock(engine);
    pthread_join(engine->flusher, NULL);
}
