#include "client/engine/flusher.h"

#include "bess/os/clock.h"
#include "bess/os/threads.h"
#include "log/home/home.h"

bool flusher_has_work(const struct flusher *flusher)
{
    const struct log *log = flusher->log;
    latch_lock(log->latch);
    bool waiting = log->commit_lsn > log_durable_end(log) && !log->failure.status;
    latch_unlock(log->latch);
    return waiting;
}

/* It stays armed for as long as each period brings lazy commits, so that they need not wake it. A force that
 * fails sticks to the log, and the program hears of it at its next call. */
static void *flush_periodically(void *arg)
{
    enum { IDLE_MS = 3600000, TEND_HOME_EVERY_MS = 250 };
    struct flusher *flusher = arg;
    struct latch *latch = &flusher->latch.latch;
    struct clock *clock = system_clock();
    uint64_t tend_ms = flusher->log->home ? 0 : UINT64_MAX;
    latch_lock(latch);
    for (uint64_t since_ms = clock->now_ms(clock); !flusher->stopping;) {
        uint64_t now_ms = clock->now_ms(clock), due_ms = since_ms + flusher->period_ms;
        bool is_due = flusher->armed && now_ms >= due_ms;
        if (now_ms >= tend_ms) {
            latch_unlock(latch);
            home_tend(flusher->log);
            latch_lock(latch);
            tend_ms = clock->now_ms(clock) + TEND_HOME_EVERY_MS;
        } else if (!flusher->armed) {
            latch->wait(latch, min64(IDLE_MS, tend_ms - now_ms));
            since_ms = clock->now_ms(clock);
        } else if (!is_due) {
            latch->wait(latch, min64(due_ms, tend_ms) - now_ms);
        } else {
            since_ms = now_ms;
            flusher->armed = false; /* before looking, or a commit in between would be missed */
            flusher->armed = flusher_has_work(flusher);
            latch_unlock(latch);
            (void)log_force_together(flusher->log, LSN_LAST_COMMIT);
            latch_lock(latch);
        }
    }
    latch_unlock(latch);
    return NULL;
}

void flusher_arm(struct flusher *flusher)
{
    if (flusher->armed)
        return;
    latch_lock(&flusher->latch.latch);
    if (!flusher->started)
        flusher->started = thread_start(&flusher->thread, flush_periodically, flusher);
    bool started = flusher->started;
    flusher->armed = started;
    latch_wake(&flusher->latch.latch);
    latch_unlock(&flusher->latch.latch);
    if (!started) /* with no thread to be had, the only way to keep the bound */
        (void)log_force_together(flusher->log, LSN_LAST_COMMIT);
}

int flusher_start(struct flusher *flusher)
{
    flusher->started = thread_start(&flusher->thread, flush_periodically, flusher);
    return flusher->started ? BESS_OK : fail(BESS_LIMIT, "could not start a thread for the log");
}

void flusher_hasten(struct flusher *flusher, uint64_t period_ms)
{
    latch_lock(&flusher->latch.latch);
    flusher->period_ms = min64(flusher->period_ms, period_ms);
    latch_wake(&flusher->latch.latch);
    latch_unlock(&flusher->latch.latch);
}

void flusher_init(struct flusher *flusher)
{
    system_latch_init(&flusher->latch);
    flusher->period_ms = UINT64_MAX / 2;
}

void flusher_free(struct flusher *flusher)
{
    latch_lock(&flusher->latch.latch);
    flusher->stopping = true;
    latch_wake(&flusher->latch.latch);
    latch_unlock(&flusher->latch.latch);
    if (flusher->started)
        pthread_join(flusher->thread, NULL);
    system_latch_destroy(&flusher->latch);
}
