/* The pages that say what all the others are. They are ordinary pages, locked and logged like any other, and
 * all zero in an empty database. They hold page numbers, never addresses; 0 means none. */
#pragma once

#include "bess/bess.h"
#include "bess/format/buddy.h"

enum {
    HEADER_PAGE = 1,
    FIRST_ARENA_PAGE = 2,
    CATALOG_PAGE = 3, /* the root of the B+tree that holds types and names */
    FIXED_PAGES = 4,
};

struct header_page {
    uint32_t extent_count;
    uint32_t type_count; /* of the program's own types */
    uint32_t migrated;   /* the type that the last migration made, or 0 */
    uint32_t has_areas;  /* 1 once a file has been moved */
};

/* Links at the very start of a page that is on one of an arena's lists. */
struct chain {
    uint32_t next, previous;
};

enum { SIZE_CLASSES = 104 };

/* An arena's lists, numbered as their heads lie in its page. */
enum {
    FIRST_SEGMENT_LIST = BUDDY_ORDERS,
    SPARE_LIST = FIRST_SEGMENT_LIST + SIZE_CLASSES,
    VACATED_LIST,
    LIST_COUNT,
    NO_LIST = LIST_COUNT,
};

/* An arena is the space of one file: whole extents, so nodes that insert into different files do not meet,
 * and a file changes its storage area by extents. The main file's is FIRST_ARENA_PAGE. Any other's is a fixed
 * page that follows the map of its first extent. */
struct arena_page {
    union {
        uint32_t lists[LIST_COUNT];
        struct {
            uint32_t extents[BUDDY_ORDERS]; /* map pages, by the order of their largest free block */
            uint32_t
                segments[SIZE_CLASSES]; /* slotted pages that have a data segment with room, by size class */
            uint32_t spares;            /* slotted pages with no objects and no data segment */
            uint32_t vacated;           /* those with no data segment, and up to half of their slots in use */
        };
    };
    uint32_t last_extent;         /* its map page */
    char name[BESS_NAME_MAX + 1]; /* empty for the main file, and for one that has been deleted */
    char area[BESS_NAME_MAX + 1]; /* where it grows; empty for the main area */
};

enum page_kind {
    PAGE_FREE,
    PAGE_FIXED,
    PAGE_SLOTTED,
    PAGE_DATA,
    PAGE_INDEX,
    PAGE_FORWARD,
    PAGE_LARGE_TREE,
    PAGE_LARGE_BYTES,
    PAGE_KINDS
};

/* The first page of every extent. */
struct map_page {
    struct chain chain;
    uint32_t arena, zero;
    struct buddy buddy;
    uint8_t kinds[EXTENT_PAGES];
    uint32_t
        owners[EXTENT_PAGES]; /* of a data page, its slotted page; of an index page, its root, or 0 in one */
    uint32_t next_extent;     /* the map page of its arena's next, which is a later one */
    uint32_t migrated;        /* as in the header; every fault reads a map, and so learns of a migration */
    uint32_t thin;            /* 1 if the disk blocks of its free pages may have been given back */
};

static inline uint32_t map_page_of(uint32_t page)
{
    return page - page % EXTENT_PAGES;
}

/* The arena that starts in this extent, if one does. */
static inline uint32_t arena_page_in(uint32_t map_page)
{
    return map_page ? map_page + 1 : FIRST_ARENA_PAGE;
}

static inline uint32_t fixed_pages_in(uint32_t map_page, uint32_t arena)
{
    return !map_page ? FIXED_PAGES : arena == arena_page_in(map_page) ? 2 : 1;
}
