/* A thread that does one job at a time for the event loop. All zero is one that has not been started. */
#pragma once

#include <event2/event.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdbool.h>

struct worker {
    void (*work)(struct worker *worker);  /* on its thread */
    void (*ended)(struct worker *worker); /* on the event loop's; it may free the worker */
    bool busy;                            /* from the start of a job until just before that */

    bool has_thread, quits;
    pthread_t thread;
    sem_t started, done;
    int wake; /* an eventfd */
    struct event *woken;
};

/* Set the two calls first. False for lack of memory, threads or descriptors. */
bool worker_init(struct worker *worker, struct event_base *base);
void worker_start(struct worker *worker);

/* Waits for the job, in place of the call to `ended`. */
void worker_await(struct worker *worker);

/* It must not be busy. */
void worker_free(struct worker *worker);
