/* What the library's few threads have in common. */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

/* With every signal blocked, so that the program's signals go to the program's threads. */
bool thread_start(pthread_t *thread, void *(*run)(void *arg), void *arg);

struct timespec thread_time_after(uint64_t ms);

/* False once the deadline has passed. The thread is not cancelled meanwhile. */
bool thread_wait_until(pthread_cond_t *condition, pthread_mutex_t *mutex, const struct timespec *deadline);
