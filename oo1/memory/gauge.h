/* Watches this process's memory from a thread of its own. */
#pragma once

#include <dirent.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

/* In bytes. */
struct footprint {
    uint64_t resident;    /* the kernel's VmHWM, which counts a page once for each view that maps it */
    uint64_t used;        /* anonymous memory and the blocks of memfds, mapped or not, each once; sampled */
    uint64_t page_tables; /* in neither of those; sampled */
};

static inline double mebibytes(uint64_t bytes)
{
    return (double)bytes / (1 << 20);
}

struct gauge {
    pthread_t thread;
    pthread_mutex_t mutex; /* guards all that follows */
    DIR *descriptors;
    struct footprint baseline, peak;
    bool stopping, failed;
};

/* Takes the process as it is now for the baseline. */
bool gauge_start(struct gauge *gauge);

/* The peaks so far, over the baseline. */
bool gauge_read(struct gauge *gauge, struct footprint *peak);
void gauge_stop(struct gauge *gauge);
