/* Random work on objects, files, an index and a type's layout, beside a model of what must be there. Gardens
 * with different names can share a database: they share its files, and each has a type of its own. */
#pragma once

#include "tests/command/sample.h"

enum { GARDEN_PLANTS = 400, GARDEN_FILES = 3 };

extern const char *const garden_files[GARDEN_FILES];

struct garden {
    char name[16];
    uint64_t random;
    uint32_t day; /* counts its commits */
    int layout;
    bool has_gone_back; /* to its first layout, after which each takes a converter */
    struct plant {
        bool live, indexed;
        int file;
        uint32_t count, filled, stamp; /* elements from `filled` on are zero */
        bess_oid oid;
    } plants[GARDEN_PLANTS];
};

struct garden garden_new(const char *name, uint64_t seed);

/* One transaction, with savepoints, that may roll back. While it runs, *next is what it would commit. */
int garden_try_day(bess_db *db, struct garden *garden, struct garden *next);
void garden_day(bess_db *db, struct garden *garden);

/* Compacts, or moves a file to the main area or to "a" or "b". */
int garden_upkeep(bess_db *db, uint64_t *random);

uint32_t garden_stored_day(bess_db *db, const struct garden *garden);
void garden_verify(bess_db *db, const struct garden *garden);

void expect_sound(bess_db *db);

/* The areas "a" and "b" of a database. */
void make_areas(const char *folder);
