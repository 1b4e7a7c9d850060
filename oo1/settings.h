/* The command line. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { RUNS_MAX = 1000, NODES_MAX = 1000 };

enum benchmark { BENCHMARK_SPEED, BENCHMARK_MEMORY, BENCHMARK_NETWORK, BENCHMARK_NODE };

struct settings {
    enum benchmark benchmark;
    const char *dir;
    uint32_t parts, runs, nodes;
    uint64_t seed, cache_bytes, scan_bytes;
    bool json, help;
};

extern const char settings_usage[];

/* False for wrong usage. */
bool settings_parse(struct settings *settings, int count, char **arguments);
