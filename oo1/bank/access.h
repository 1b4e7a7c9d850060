/* Which account each transaction of debit-credit goes to. */
#pragma once

#include <stdint.h>

enum { ACCOUNT_BYTES = 128, ACCOUNTS_PER_PAGE = 4096 / ACCOUNT_BYTES };

/* Localized: 70% go to the first 5% of the pages, 25% to the next 15%, and 5% to the other 80%. */
enum pattern { PATTERN_SEQUENTIAL, PATTERN_RANDOM, PATTERN_LOCALIZED, PATTERN_COUNT };

struct customers {
    uint64_t random;
    uint32_t accounts; /* of 20 pages or more */
    uint32_t next;     /* in sequence */
};

uint32_t customers_next(struct customers *customers, enum pattern pattern);
