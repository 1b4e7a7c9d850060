/* The locks that one node holds, as the node and the page server each record them. Page locks are kept by
 * extent, a bit a page, so that locks on a whole large database cost next to nothing. All zero is empty. */
#pragma once

#include "bess/base/map.h"
#include "bess/base/numbers.h"
#include "bess/protocol/page_lock.h"

struct extent_locks {
    uint64_t held[EXTENT_PAGES / 64], exclusive[EXTENT_PAGES / 64];
};

struct lock_set {
    struct map extents; /* of struct extent_locks: the mode in which each whole page is held */
    struct map parts;   /* of struct page_lock, for the pages that have stronger locks on some objects */
};

static inline bool lock_set_is_unused(const struct lock_set *set)
{
    return !set->extents.count && !set->parts.count;
}

/* The mode in which the whole page is held. */
enum lock_mode lock_set_mode(const struct lock_set *set, uint32_t page);
struct page_lock lock_set_get(const struct lock_set *set, uint32_t page);

/* The strongest lock on any part of a run. */
enum lock_mode lock_set_strongest(const struct lock_set *set, struct run run);

/* These three fail only for lack of memory, and then change nothing. The last two never lower a lock. */
int lock_set_put(struct lock_set *set, uint32_t page, struct page_lock lock);
int lock_set_add(struct lock_set *set, uint32_t page, struct page_lock lock);
int lock_set_raise(struct lock_set *set, struct run run, enum lock_mode mode);

/* Never raises a lock. */
void lock_set_lower(struct lock_set *set, uint32_t page, enum lock_mode keep);
void lock_set_drop_shared(struct lock_set *set);

/* Adds every page with a lock on any part of it to `pages`, in no order. */
int lock_set_list(const struct lock_set *set, struct numbers *pages);

/* The pages that are held whole in exactly that mode. */
uint64_t lock_set_count(const struct lock_set *set, enum lock_mode mode);
void lock_set_free(struct lock_set *set);
