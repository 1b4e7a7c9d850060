#include "bess/os/latch.h"

#include "bess/base/bytes.h"
#include "bess/os/threads.h"

static struct system_latch *system_of(struct latch *latch)
{
    return CONTAINER_OF(latch, struct system_latch, latch);
}

static void lock(struct latch *latch)
{
    pthread_mutex_lock(&system_of(latch)->mutex);
}

static void unlock(struct latch *latch)
{
    pthread_mutex_unlock(&system_of(latch)->mutex);
}

static void wait_a_while(struct latch *latch, uint64_t ms)
{
    struct timespec deadline = thread_time_after(ms);
    (void)thread_wait_until(&system_of(latch)->woken, &system_of(latch)->mutex, &deadline);
}

static void wake(struct latch *latch)
{
    pthread_cond_broadcast(&system_of(latch)->woken);
}

struct latch *system_latch_init(struct system_latch *latch)
{
    latch->latch = (struct latch){lock, unlock, wait_a_while, wake};
    pthread_mutex_init(&latch->mutex, NULL);
    pthread_cond_init(&latch->woken, NULL);
    return &latch->latch;
}

void system_latch_destroy(struct system_latch *latch)
{
    pthread_cond_destroy(&latch->woken);
    pthread_mutex_destroy(&latch->mutex);
}
