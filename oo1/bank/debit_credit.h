/* Debit-credit by one node of a page server on loopback, for each pattern of access and each way to commit,
 * beside a bare log force and a bare TCP round trip. It runs in the working directory. */
#pragma once

#include "oo1/bank/access.h"
#include "oo1/settings.h"

enum commit_mode { COMMIT_DURABLE, COMMIT_LAZY, COMMIT_MIRRORED, COMMIT_MODE_COUNT };
enum bank_count {
    COUNT_MESSAGES,
    COUNT_FORCES,
    COUNT_LOG_BYTES,
    COUNT_SAVED_WITHIN,
    COUNT_SAVED_BETWEEN,
    BANK_COUNTS
};

/* The library's names for them. */
extern const char *const bank_count_names[BANK_COUNTS];

struct debit_credit_result {
    uint64_t transactions;
    double per_s;                     /* with all the work of a turn, a lazy one's flush too */
    double transaction_us, commit_us; /* of a typical one */
    double counts[BANK_COUNTS];       /* for each transaction */
};

struct debit_credit_results {
    double force_us, round_trip_us;
    struct debit_credit_result each[COMMIT_MODE_COUNT][PATTERN_COUNT];
};

bool debit_credit_measure(const struct settings *settings, struct debit_credit_results *results);
bool debit_credit_report(const struct settings *settings, const struct debit_credit_results *results);
