/* The pages that say what all the others are. They are ordinary pages, locked and logged like any other, and
 * all zero in an empty database. They hold page numbers, never addresses; 0 means none. */
#pragma once

#include "bess/format/buddy.h"

enum {
    HEADER_PAGE = 1,
    FIRST_ARENA_PAGE = 2,
    CATALOG_PAGE = 3, /* the root of the B+tree that holds types, roots and the names of indexes */
    FIXED_PAGES = 4,
};

struct header_page {
    uint32_t extent_count;
    uint32_t type_count; /* of the program's own types */
};

/* Links at the very start of a page that is on one of an arena's lists. */
struct chain {
    uint32_t next, previous;
};

enum { SIZE_CLASSES = 104 };

/* An arena is the free space that one node allocates from, so that two inserting nodes need not meet. */
struct arena_page {
    uint32_t extents[BUDDY_ORDERS];  /* map pages, by the order of their largest free block */
    uint32_t segments[SIZE_CLASSES]; /* slotted pages that have both objects and room, by size class */
    uint32_t spares;                 /* slotted pages with no objects and no data segment */
};

enum page_kind { PAGE_FREE, PAGE_FIXED, PAGE_SLOTTED, PAGE_DATA, PAGE_INDEX, PAGE_FORWARD };

/* The first page of every extent. */
struct map_page {
    struct chain chain;
    uint32_t arena, zero;
    struct buddy buddy;
    uint8_t kinds[EXTENT_PAGES];
    uint32_t
        owners[EXTENT_PAGES]; /* of a data page, its slotted page; of an index page, its root, or 0 in one */
};

static inline uint32_t map_page_of(uint32_t page)
{
    return page - page % EXTENT_PAGES;
}
