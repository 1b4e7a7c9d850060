/* Planting damage in the sample database. It is committed like any change, so its checksums are valid. */
#pragma once

#include "tests/command/sample.h"

#include "bess/format/segment.h"
#include "client/object/catalog.h"

/* Where things are in the sample. */
struct site {
    bess_db *db;
    uint64_t first, blobs;            /* the roots' objects */
    uint32_t full, partial, spare;    /* slotted pages; the first two hold the items */
    uint32_t data;                    /* the page of the first item */
    uint32_t root, branch, leaves[2]; /* the index's leftmost pages */
    uint32_t listed_map, free_page;
};

struct damage {
    /* Returns the page that the finding must name. */
    uint32_t (*plant)(const struct site *site);
    const char *words;
    uint64_t findings; /* how many there must be in all, or 0 for any number */
};

void find_site(bess_db *db, struct site *site);

void *edit_page(const struct site *site, uint32_t page);
struct map_page *edit_map(const struct site *site, uint32_t page);
struct slotted_page *edit_segment(const struct site *site, uint32_t page);

/* Logs the edits, past the library's own test of links. */
void log_edits(bess_db *db);

/* Plants it in a new sample, and checks that from disk, at home and relocated. */
void expect_damage_found(const struct damage *damage);
