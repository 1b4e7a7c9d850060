/* The page server's dirty client table: for a page and a node, how many of that node's records are on the
 * server's copy and on the disk's. Without an entry, both are the page's PSN. All zero is empty. */
#pragma once

#include "bess/base/map.h"
#include "bess/format/grains.h"

struct dct_entry {
    struct dct_entry *next; /* of the same page */
    uint64_t node;
    uint64_t covered;      /* the node's records with a lower PSN are on the server's copy */
    uint64_t writing;      /* these on the copy that is being written, or was last */
    uint64_t stable;       /* and these on the disk's */
    struct grains changed; /* by the records between stable and covered, and perhaps by earlier ones */
};

struct dct {
    struct map pages;
};

static inline struct dct_entry *dct_first(const struct dct *dct, uint32_t page)
{
    return map_get(&dct->pages, page);
}

struct dct_entry *dct_find(const struct dct *dct, uint32_t page, uint64_t node);

/* The entry, made at `psn` if need be. NULL for lack of memory. */
struct dct_entry *dct_enter(struct dct *dct, uint32_t page, uint64_t node, uint64_t psn);
void dct_remove(struct dct *dct, uint32_t page, struct dct_entry *entry);

/* Removes the entries that `is_idle` picks. */
void dct_sweep(struct dct *dct, bool (*is_idle)(void *arg, uint32_t page, const struct dct_entry *entry),
               void *arg);
void dct_free(struct dct *dct);
