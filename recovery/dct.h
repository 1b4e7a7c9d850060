/* The page server's dirty client table: for a page and a node, how many of that node's records are on the
 * server's copy and on the disk's. Without an entry, both are the PSN of the disk's copy. All zero is empty.
 */
#pragma once

#include "bess/base/map.h"

struct dct_entry {
    struct dct_entry *next; /* of the same page */
    uint64_t node;
    uint64_t covered; /* the node's records with a lower PSN are on the server's copy */
    uint64_t stable;  /* and these on the disk's */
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
void dct_remove_page(struct dct *dct, uint32_t page);
void dct_remove_node(struct dct *dct, uint64_t node);
void dct_free(struct dct *dct);
