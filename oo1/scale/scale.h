/* How time, memory and disk grow with the database, in the working directory. */
#pragma once

#include "oo1/scale/stages.h"

enum { SCALE_SIZES = 3, SCALE_STEP = 10, SCALE_SPAN = SCALE_STEP * SCALE_STEP };

struct scale_size {
    uint32_t parts, rounds;
    uint64_t whole_cache_bytes, tenth_cache_bytes;
    double figures[SCALE_FIGURES][STORES_MAX]; /* the medians of the rounds */
    struct answer audit;                       /* after recovery, which was the same in every store */
};

/* The first two stores are BeSS with each cache, and the peers follow. */
enum { SCALE_WHOLE, SCALE_TENTH, SCALE_FIRST_PEER };

struct scale_results {
    const struct store_kind *kinds[STORES_MAX + 1];
    size_t store_count;
    struct scale_size sizes[SCALE_SIZES];
};

/* `peers` keep files, and are up to STORES_MAX - SCALE_FIRST_PEER, then NULL. Fails if any two stores answer
 * differently. */
bool scale_measure(const struct settings *settings, const struct store_kind *const *peers,
                   struct scale_results *results);

bool scale_report(const struct settings *settings, const struct scale_results *results);
