/* The page locks that one node holds, as the node and the page server each record them. They are kept by
 * extent, a bit a page, so that locks on a whole large database cost next to nothing. All zero is empty. */
#pragma once

#include "bess/base/map.h"
#include "bess/format/page.h"

enum lock_mode { LOCK_NONE, LOCK_SHARED, LOCK_EXCLUSIVE };

struct lock_set {
    struct map extents;
};

enum lock_mode lock_set_mode(const struct lock_set *set, uint32_t page);

/* Never lowers a lock. Fails only for lack of memory, and then changes nothing. */
int lock_set_raise(struct lock_set *set, struct run run, enum lock_mode mode);

/* Raises `set` to hold every lock in `other`. */
int lock_set_include(struct lock_set *set, const struct lock_set *other);
void lock_set_free(struct lock_set *set);
