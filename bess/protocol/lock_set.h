/* The page locks that one node holds, as the node and the page server each record them. They are kept by
 * extent, a bit a page, so that locks on a whole large database cost next to nothing. All zero is empty. */
#pragma once

#include "bess/base/map.h"
#include "bess/format/page.h"

enum lock_mode { LOCK_NONE, LOCK_SHARED, LOCK_EXCLUSIVE };

struct extent_locks {
    uint64_t held[EXTENT_PAGES / 64], exclusive[EXTENT_PAGES / 64];
};

struct lock_set {
    struct map extents; /* of struct extent_locks */
};

enum lock_mode lock_set_mode(const struct lock_set *set, uint32_t page);

/* The strongest lock on any page of a run. */
enum lock_mode lock_set_strongest(const struct lock_set *set, struct run run);

/* Never lowers a lock. Fails only for lack of memory, and then changes nothing. */
int lock_set_raise(struct lock_set *set, struct run run, enum lock_mode mode);

/* Never raises a lock. The extent's entry stays, so this may be called while going through the set. */
void lock_set_lower(struct lock_set *set, uint32_t page, enum lock_mode keep);

/* Raises `set` to hold every lock in `other`. */
int lock_set_include(struct lock_set *set, const struct lock_set *other);
void lock_set_drop_shared(struct lock_set *set);

/* The pages that are held in exactly that mode. */
uint64_t lock_set_count(const struct lock_set *set, enum lock_mode mode);
void lock_set_free(struct lock_set *set);

/* Whether two nodes may not hold these at once. */
static inline bool locks_conflict(enum lock_mode a, enum lock_mode b)
{
    return a + b > LOCK_EXCLUSIVE;
}
