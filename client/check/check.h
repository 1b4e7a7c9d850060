/* Checking a whole database, in one read-only transaction.
 *
 * Damage is what the library would never write. A note is what a program may do but seldom means to: leave a
 * link or an index entry that leads to a deleted object, or an object that no root or index leads to.
 *
 * Beyond the cache, a check takes a byte for each page, four bits for each slot, and the types. Pages that
 * are in the cache already are taken from there, so only a handle that has just opened checks the disk. */
#pragma once

#include "bess/bess.h"
#include "bess/format/space.h"

struct check_finding {
    bool damage; /* or a note */
    uint32_t page;
    const char *text; /* names are in it as stored, not escaped */
};

/* Called during the transaction. It must not use the database. */
typedef void check_listener(const struct check_finding *finding, void *arg);

struct check_totals {
    uint64_t damage, notes; /* findings; one note stands for all the cases in one field, index or type */
    uint64_t pages, pages_by_kind[PAGE_KINDS];
    uint64_t objects, object_bytes, links; /* links that are not NULL */
    uint64_t forwards;                     /* not among the objects, unless they are unreachable */
    uint64_t large_objects, large_bytes;   /* they are among the objects, but their bytes are not */
    uint64_t types, roots, indexes, index_entries;
    uint64_t dangling_links, dangling_entries;
    uint64_t unreachable_objects; /* counted only where there is no damage */
};

/* BESS_OK if the database is sound, notes or not; BESS_CORRUPT, with the first damage in the message, if it
 * is not; or a failure that cut the check short. `listener` and `totals` may be NULL. */
int check_database(bess_db *db, check_listener *listener, void *arg, struct check_totals *totals);

/* The same, and `progress` hears of it, during the transaction and with a NULL argument. */
int check_with_progress(bess_db *db, check_listener *listener, void *arg, bess_progress *progress,
                        struct check_totals *totals);

/* Hears what a database holds, under the same rule as a listener. */
struct census {
    void (*type)(struct census *census, const char *name, uint32_t size, uint64_t objects, uint64_t bytes);
    void (*root)(struct census *census, const char *name, const char *type);
    void (*index)(struct census *census, const char *name, uint64_t entries, uint32_t depth, uint64_t pages);
    void (*file)(struct census *census, const char *name, const char *area, uint64_t objects,
                 uint64_t extents);
    void (*forget)(struct census *census); /* all that it has heard: the census starts again */
    bess_progress *progress;               /* may be NULL */
};

/* The part of a check that reads none of the program's data, and so counts no links and no unreachable
 * objects. */
int check_census(bess_db *db, struct census *census, struct check_totals *totals);
