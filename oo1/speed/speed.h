/* OO1 and the update measures, on several stores in turn, in the working directory. */
#pragma once

#include "oo1/stores/store.h"

enum { ROWS_MAX = 32 };

#define COLD_VISIT "open, traverse, close"

struct speed_row {
    const char *measure, *state;
    double us[STORES_MAX]; /* negative for a store to which the row does not apply */
    double force_us;       /* a bare log force in the same rounds; negative if they had none */
};

struct speed_results {
    const struct store_kind *const *kinds;
    size_t store_count, row_count;
    struct speed_row rows[ROWS_MAX];
    struct answer audit; /* of the final state, which was the same in every store */
};

/* `kinds` has up to STORES_MAX, then NULL. Fails if any two stores answer differently. */
bool speed_measure(const struct settings *settings, const struct store_kind *const *kinds,
                   struct speed_results *results);

bool speed_report(const struct settings *settings, const struct speed_results *results);
