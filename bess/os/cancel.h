/* A thread that is cancelled at one of the library's system calls would leave its locks held and its work
 * half done. So those calls put cancellation off, and it happens at the program's next cancellation point. */
#pragma once

#include <pthread.h>

static inline int cancel_disable(void)
{
    int state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
    return state;
}

static inline void cancel_restore(const int *state)
{
    pthread_setcancelstate(*state, NULL);
}

/* Lasts to the end of the block. It makes no system call, and leaves errno alone. */
#define put_off_cancellation()                                                                               \
    const int cancel_state __attribute__((cleanup(cancel_restore), unused)) = cancel_disable()
