/* The memory that each store takes for the same work, each in a process of its own, in the working directory.
 * The caller never holds the parts, so that its children start small. */
#pragma once

#include "oo1/memory/gauge.h"
#include "oo1/stores/store.h"

enum phase { PHASE_SCAN, PHASE_RANDOM, PHASE_UPDATE, PHASE_REOPEN, PHASE_COUNT };

extern const char *const phase_names[PHASE_COUNT];

struct memory_row {
    struct footprint peak; /* from the first open to the end of this phase */
    double seconds;
    struct answer answer;
};

struct memory_use {
    const struct store_kind *kind;
    uint64_t file_bytes; /* after the load */
    struct memory_row rows[PHASE_COUNT];
};

struct memory_results {
    size_t store_count;
    struct memory_use stores[STORES_MAX];
};

/* `kinds` has up to STORES_MAX, then NULL; those that live in memory are left out. Fails if any two answer
 * differently. */
bool memory_measure(const struct settings *settings, const struct store_kind *const *kinds,
                    struct memory_results *results);

bool memory_report(const struct settings *settings, const struct memory_results *results);
