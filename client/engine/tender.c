/* The thread that answers callbacks, keeps the lease, rejoins and frees log space while the program computes.
 */
#include "client/engine/engine.h"

#include "bess/os/cancel.h"
#include "bess/os/threads.h"
#include "client/remote/tcp_channel.h"

enum { TEND_EVERY_MS = 100 };

/* False once the thread is to end. */
static bool await_work(struct engine *engine, uint64_t period_ms)
{
    if (engine->channel)
        return tcp_channel_await_news(engine->channel, period_ms);
    struct latch *latch = &engine->tender_latch.latch;
    latch_lock(latch);
    if (!engine->dismissed)
        latch->wait(latch, period_ms);
    bool goes_on = !engine->dismissed;
    latch_unlock(latch);
    return goes_on;
}

static void *tend(void *arg)
{
    struct engine *engine = arg;
    for (uint64_t period_ms = 1; await_work(engine, period_ms);) {
        node_tend(engine->node);
        node_lock(engine->node);
        period_ms =
            engine->remote ? min64(TEND_EVERY_MS, engine->remote->caller.lease_ms / 8 + 1) : TEND_EVERY_MS;
        engine->cut_off = !engine->link->joined;
        node_unlock(engine->node);
        latch_lock(&engine->tender_latch.latch);
        if (engine->watcher)
            engine->watcher->tended(engine->watcher);
        latch_unlock(&engine->tender_latch.latch);
    }
    return NULL;
}

int tender_start(struct engine *engine)
{
    engine->tender_started = thread_start(&engine->tender, tend, engine);
    if (!engine->tender_started)
        return fail(BESS_LIMIT, "could not start a thread for the node");
    struct node_log *node_log = engine->node_log;
    latch_lock(&node_log->tended_latch.latch);
    list_append(&node_log->tended, &engine->in_tended);
    node_log->tended_count++;
    latch_unlock(&node_log->tended_latch.latch);
    return BESS_OK;
}

void tender_stop(struct engine *engine)
{
    if (!engine->tender_started)
        return;
    struct node_log *node_log = engine->node_log;
    latch_lock(&node_log->tended_latch.latch);
    list_remove(&engine->in_tended);
    node_log->tended_count--;
    latch_unlock(&node_log->tended_latch.latch);
    if (engine->channel)
        tcp_channel_dismiss(engine->channel);
    latch_lock(&engine->tender_latch.latch);
    engine->dismissed = true;
    latch_wake(&engine->tender_latch.latch);
    latch_unlock(&engine->tender_latch.latch);
    pthread_join(engine->tender, NULL);
    engine->tender_started = false;
}

/* A round of cleaning runs from half the budget to five eighths, so this gives it a few steps. */
static bool is_step_due(struct node_log *node_log)
{
    enum { STEPS = 32 };
    const struct log *log = node_log->log;
    latch_lock(log->latch);
    bool due = log_bytes_since(log, log_anchor(log)->start_lsn) > log_budget(log) / 2 &&
               log_bytes_since(log, node_log->tended_lsn) >= log_budget(log) / STEPS;
    if (due)
        node_log->tended_lsn = log_end(log);
    latch_unlock(log->latch);
    return due;
}

void tender_keep_log(struct engine *engine)
{
    struct node_log *node_log = engine->node_log;
    if (node_log->tended_count < 2 || !is_step_due(node_log))
        return;
    put_off_cancellation();
    latch_lock(&node_log->tended_latch.latch);
    list_each (at, &node_log->tended) {
        struct engine *other = CONTAINER_OF(at, struct engine, in_tended);
        if (other != engine && !other->cut_off) /* it could free nothing, and may be waiting to connect */
            node_tend(other->node);
    }
    latch_unlock(&node_log->tended_latch.latch);
}

void tender_watch(struct engine *engine, struct engine_watcher *watcher)
{
    latch_lock(&engine->tender_latch.latch);
    engine->watcher = watcher;
    latch_unlock(&engine->tender_latch.latch);
}
