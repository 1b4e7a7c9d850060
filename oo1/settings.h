/* The command line. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { RUNS_MAX = 1000, NODES_MAX = 1000, CLIENTS_MAX = 6, SAVED_MAX = 16 };

#define ALL_STORES "bess,declared,lmdb,bdb,sqlite,pmemobj,heap"

enum benchmark {
    BENCHMARK_SPEED,
    BENCHMARK_MEMORY,
    BENCHMARK_NETWORK,
    BENCHMARK_NODE,
    BENCHMARK_STUDY,
    BENCHMARK_CHARTS,
    BENCHMARK_BANK,
    BENCHMARK_LARGE,
    BENCHMARK_TRANSFERS,
    BENCHMARK_SCALE,
    BENCHMARK_COUNT
};

struct settings {
    enum benchmark benchmark;
    const char *dir, *from[SAVED_MAX], *to, *stores;
    uint32_t parts, runs, nodes, clients, turn_ms, accounts, from_count;
    uint32_t only; /* the parts of the study that were named; see study_select */
    uint64_t seed, cache_bytes, scan_bytes, object_bytes;
    bool json, help, lazy;
};

extern const char settings_usage[];

/* False for wrong usage. */
bool settings_parse(struct settings *settings, int count, char **arguments);
