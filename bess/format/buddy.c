#include "bess/format/buddy.h"

uint32_t buddy_order(uint32_t count)
{
    return count <= 1 ? 0 : highest_bit(count - 1) + 1;
}

/* Finds the first whole free block at or after *first, and returns its order; BUDDY_ORDERS if none. */
static uint32_t next_free_block(const struct buddy *buddy, uint32_t *first)
{
    *first = bits_find(buddy->used, *first, EXTENT_PAGES, false);
    if (*first == EXTENT_PAGES)
        return BUDDY_ORDERS;
    uint32_t free_pages = bits_find(buddy->used, *first, EXTENT_PAGES, true) - *first;
    return min32(highest_bit(free_pages), lowest_bit(*first | 1U << (BUDDY_ORDERS - 1)));
}

uint32_t buddy_grade(const struct buddy *buddy)
{
    uint32_t grade = 0;
    for (uint32_t at = 0, order; (order = next_free_block(buddy, &at)) < BUDDY_ORDERS; at += 1U << order)
        grade = max32(grade, order + 1);
    return grade;
}

static uint32_t best_fit(const struct buddy *buddy, uint32_t wanted, uint32_t *first)
{
    uint32_t best = BUDDY_ORDERS;
    for (uint32_t at = 0, order; (order = next_free_block(buddy, &at)) < BUDDY_ORDERS; at += 1U << order) {
        if (order >= wanted && order < best) {
            best = order;
            *first = at;
        }
    }
    return best;
}

uint32_t buddy_least(const struct buddy *buddy, uint32_t order)
{
    return best_fit(buddy, order, &(uint32_t){0});
}

bool buddy_take(struct buddy *buddy, uint32_t count, uint32_t *first)
{
    if (best_fit(buddy, buddy_order(count), first) == BUDDY_ORDERS)
        return false;
    bits_set(buddy->used, *first, count);
    return true;
}

void buddy_give(struct buddy *buddy, uint32_t first, uint32_t count)
{
    for (uint32_t page = first; page < first + count; page++)
        bit_clear(buddy->used, page);
}
