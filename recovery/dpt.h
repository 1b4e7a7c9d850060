/* A node's dirty page table: the pages that its log has changes for and the disk may lack. */
#pragma once

#include "bess/base/list.h"
#include "bess/base/map.h"

struct dpt_entry {
    struct list order;
    uint32_t page;
    uint64_t redo_lsn; /* no record for the page before this one is needed */
    uint64_t through;  /* one more than the PSN of the page's last record */

    /* The last ship that is not known to be on disk: the PSN that it covered, and the log's end then. */
    uint64_t shipped_through, shipped_lsn;
};

struct dpt {
    struct map pages;
    struct list order; /* of entry */
};

void dpt_init(struct dpt *dpt);
void dpt_free(struct dpt *dpt);

static inline struct dpt_entry *dpt_find(const struct dpt *dpt, uint32_t page)
{
    return map_get(&dpt->pages, page);
}

/* The page's entry, made if need be, with a RedoLSN no later than `lsn`. NULL for lack of memory. */
struct dpt_entry *dpt_enter(struct dpt *dpt, uint32_t page, uint64_t lsn);
void dpt_remove(struct dpt *dpt, struct dpt_entry *entry);

/* A flush notice: the page's records with a PSN below `through` are on disk. */
void dpt_stable(struct dpt *dpt, uint32_t page, uint64_t through);

/* The earliest RedoLSN, or `otherwise` if that is earlier. */
uint64_t dpt_redo_lsn(const struct dpt *dpt, uint64_t otherwise);
