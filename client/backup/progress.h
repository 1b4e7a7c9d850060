#pragma once

#include "bess/base/error.h"

/* All zero is nobody to tell. */
struct progress_hook {
    bess_progress *progress;
    void *arg;
};

static inline int tell_progress(struct progress_hook hook, uint64_t done, uint64_t total)
{
    return hook.progress ? hook.progress(hook.arg, done, total) : BESS_OK;
}
