/* A small database with a little of everything, and a listener that keeps what a check finds. */
#pragma once

#include "client/check/check.h"
#include "tests/support/support.h"

#undef fail /* Check's, which the engine's headers define again */

typedef struct item item;
struct item {
    int64_t number;
    BESS_REF(item) next;
    BESS_REF(item) others[2];
};

extern const bess_type item_type;

enum { SAMPLE_ITEMS = 300, SAMPLE_KEY_BYTES = 400, SAMPLE_BLOBS = 3, SAMPLE_BLOB_BYTES = 400000 };

/* Root "first" leads through all the items, and index "items", three levels deep, has each. Root "blobs" is
 * an array of links to byte arrays that fill several extents. One slotted page is a spare. */
int sample_fill(bess_db *db, void *unused);
void sample_create(const char *uri);

struct findings {
    int status;
    struct check_totals totals;
    char text[1 << 16]; /* a line for each, as in "damage 17: its cells ...", while there is room */
};

/* The result lasts until the next call. */
const struct findings *findings_of(bess_db *db);

/* Fails unless some line has this severity, page and words. */
void expect_finding(const struct findings *findings, const char *severity, uint32_t page, const char *words);

/* Inverts a byte of a page in the data file of a closed database. */
void flip_byte(const char *folder, uint32_t page, uint32_t offset);
