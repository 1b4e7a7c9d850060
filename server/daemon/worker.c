#include "server/daemon/worker.h"

#include "bess/os/threads.h"

#include <errno.h>
#include <sys/eventfd.h>
#include <unistd.h>

static void wait_for(sem_t *semaphore)
{
    while (sem_wait(semaphore) && errno == EINTR)
        continue;
}

static void *run(void *arg)
{
    struct worker *worker = arg;
    for (wait_for(&worker->started); !worker->quits; wait_for(&worker->started)) {
        worker->work(worker);
        sem_post(&worker->done);
        (void)eventfd_write(worker->wake, 1);
    }
    return NULL;
}

void worker_start(struct worker *worker)
{
    worker->busy = true;
    sem_post(&worker->started);
}

void worker_await(struct worker *worker)
{
    wait_for(&worker->done);
    worker->busy = false;
}

static void on_woken(evutil_socket_t descriptor, short what, void *arg)
{
    (void)what;
    struct worker *worker = arg;
    eventfd_t count;
    if (eventfd_read(descriptor, &count) || !worker->busy)
        return;
    worker_await(worker);
    worker->ended(worker);
}

bool worker_init(struct worker *worker, struct event_base *base)
{
    worker->wake = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (worker->wake < 0)
        return false;
    worker->woken = event_new(base, worker->wake, EV_READ | EV_PERSIST, on_woken, worker);
    if (!worker->woken) {
        close(worker->wake);
        return false;
    }
    sem_init(&worker->started, 0, 0);
    sem_init(&worker->done, 0, 0);
    worker->has_thread = !event_add(worker->woken, NULL) && thread_start(&worker->thread, run, worker);
    return worker->has_thread;
}

void worker_free(struct worker *worker)
{
    if (!worker->woken)
        return;
    worker->quits = true;
    sem_post(&worker->started);
    if (worker->has_thread)
        pthread_join(worker->thread, NULL);
    event_free(worker->woken);
    close(worker->wake);
    sem_destroy(&worker->started);
    sem_destroy(&worker->done);
}
