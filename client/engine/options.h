/* Taking a database's URI apart. */
#pragma once

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>

struct options {
    char path[PATH_MAX];
    uint64_t cache_bytes, log_bytes;
    uint64_t wait_ms, flush_ms;
    bool verify;
};

int options_parse(const char *uri, struct options *options);
