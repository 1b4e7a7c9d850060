/* The binary buddy map of one extent: a bit for each page in use. A block of order k is 2^k pages aligned to
 * its size. It is free when all of them are, so buddies join without any bookkeeping, and the unused tail of
 * a block stays free. */
#pragma once

#include "bess/format/page.h"

enum { BUDDY_ORDERS = 8 }; /* the extent's own map takes a page, so half of it is the largest block */

struct buddy {
    uint64_t used[EXTENT_PAGES / 64];
};

/* The order of the smallest block that holds `count` pages. */
uint32_t buddy_order(uint32_t count);

/* One more than the order of the largest free block; 0 for a full extent. */
uint32_t buddy_grade(const struct buddy *buddy);

/* The order of the smallest free block that has at least `order`; BUDDY_ORDERS if there is none. */
uint32_t buddy_least(const struct buddy *buddy, uint32_t order);

/* Takes `count` pages from the smallest free block that holds them. False if there is none. */
bool buddy_take(struct buddy *buddy, uint32_t count, uint32_t *first);
void buddy_give(struct buddy *buddy, uint32_t first, uint32_t count);
