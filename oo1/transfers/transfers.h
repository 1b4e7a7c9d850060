/* Debit-credit on several stores in turn, embedded, in the working directory. Its records are parts: a
 * branch, its tellers, a ring of history, and the accounts. A transfer updates one of each. */
#pragma once

#include "oo1/stores/store.h"

enum { TELLERS = 10, HISTORY_PARTS = 1024, FIRST_ACCOUNT = 2 + TELLERS + HISTORY_PARTS };

static inline uint32_t transfers_parts(uint32_t accounts)
{
    return FIRST_ACCOUNT - 1 + accounts;
}

struct transfers_results {
    const struct store_kind *const *kinds;
    uint64_t count; /* of timed transfers in each store */

    /* By store. */
    double us[STORES_MAX]; /* the median of the turns' means, so with all upkeep */
    double median_us[STORES_MAX],
        rare_us[STORES_MAX];          /* of single durable ones; the second is the 99.9th percentile */
    double written_bytes[STORES_MAX]; /* to the device, for each transfer; negative if there is none */
    uint64_t disk_bytes[STORES_MAX];  /* while it is open */
    double force_us;                  /* a bare log force in the same runs; negative if they are lazy */
};

/* `kinds` has up to STORES_MAX, then NULL. Fails if any two stores answer differently. */
bool transfers_measure(const struct settings *settings, const struct store_kind *const *kinds,
                       struct transfers_results *results);
bool transfers_report(const struct settings *settings, const struct transfers_results *results);
