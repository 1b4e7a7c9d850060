#include "client/object/space.h"

#include "client/map/guard.h"
#include "client/map/twins.h"
#include "client/object/layout.h"

struct arena_page *arena_edit(bess_db *db, uint32_t number, int *status)
{
    *status = number == FIRST_ARENA_PAGE ? BESS_OK : fail_page(db, number);
    return *status ? NULL : page_edit(db, number, status);
}

struct slotted_page *segment_edit(bess_db *db, uint32_t number, int *status)
{
    *status = layout_expect(db, (struct run){number, 1}, PAGE_SLOTTED);
    return *status ? NULL : page_edit(db, number, status);
}

static struct map_page *map_edit(bess_db *db, uint32_t number, int *status)
{
    *status = number == map_page_of(number) ? BESS_OK : fail_page(db, number);
    return *status ? NULL : page_edit(db, number, status);
}

/* A list is of map pages, or of slotted pages. */
static struct chain *edit_neighbour(bess_db *db, uint32_t page, uint32_t neighbour, int *status)
{
    return page == map_page_of(page) ? (void *)map_edit(db, neighbour, status)
                                     : (void *)segment_edit(db, neighbour, status);
}

int chain_push(bess_db *db, uint32_t *head, uint32_t page)
{
    int rc;
    struct chain *chain = page_edit(db, page, &rc);
    if (!chain)
        return rc;
    *chain = (struct chain){.next = *head};
    *head = page;
    struct chain *next = chain->next ? edit_neighbour(db, page, chain->next, &rc) : NULL;
    if (next)
        next->previous = page;
    return rc;
}

int chain_remove(bess_db *db, uint32_t *head, uint32_t page)
{
    int rc;
    struct chain *chain = page_edit(db, page, &rc);
    if (!chain)
        return rc;
    struct chain was = *chain;
    *chain = (struct chain){0, 0};
    struct chain *previous = was.previous ? edit_neighbour(db, page, was.previous, &rc) : NULL;
    if (rc)
        return rc;
    uint32_t *from = previous ? &previous->next : head;
    if (*from != page)
        return fail_page(db, page);
    *from = was.next;
    struct chain *next = was.next ? edit_neighbour(db, page, was.next, &rc) : NULL;
    if (next)
        next->previous = was.previous;
    return rc;
}

/* Page 0 stands for "none" in a list, so the first extent is on none: it is simply tried first. */
static int regrade(bess_db *db, uint32_t number, const struct map_page *map, uint32_t old_grade)
{
    uint32_t grade = buddy_grade(&map->buddy);
    if (grade == old_grade || number == 0)
        return BESS_OK;
    int rc;
    struct arena_page *arena = arena_edit(db, map->arena, &rc);
    if (arena && old_grade)
        rc = chain_remove(db, &arena->extents[old_grade - 1], number);
    if (arena && !rc && grade)
        rc = chain_push(db, &arena->extents[grade - 1], number);
    return rc;
}

static int add_extent(bess_db *db, uint32_t *number)
{
    int rc;
    struct header_page *header = page_edit(db, HEADER_PAGE, &rc);
    if (!header)
        return rc;
    if (header->extent_count >= EXTENT_MAX)
        return fail(BESS_LIMIT, "the database has reached the largest size that its format allows");
    *number = header->extent_count * EXTENT_PAGES;
    struct map_page *map = page_edit(db, *number, &rc);
    if (!map)
        return rc;
    if (map->arena) /* the extent is in use */
        return fail_page(db, HEADER_PAGE);
    header->extent_count++;
    uint32_t fixed = *number ? 1 : FIXED_PAGES;
    *map = (struct map_page){.arena = FIRST_ARENA_PAGE};
    bits_set(map->buddy.used, 0, fixed);
    memset(map->kinds, PAGE_FIXED, fixed);
    return regrade(db, *number, map, 0);
}

/* The map page of an extent with a free block of `order`: the fullest such, so that large blocks last. */
static int find_extent(bess_db *db, uint32_t order, uint32_t *number)
{
    int rc;
    const struct map_page *first = page_read(db, 0, &rc);
    const struct arena_page *arena = first ? page_read(db, FIRST_ARENA_PAGE, &rc) : NULL;
    if (!arena)
        return rc;
    *number = 0;
    if (first->arena && buddy_grade(&first->buddy) > order)
        return BESS_OK;
    for (; order < BUDDY_ORDERS && !*number; order++)
        *number = arena->extents[order];
    return *number ? BESS_OK : add_extent(db, number);
}

static void mark(bess_db *db, struct map_page *map, struct run run, enum page_kind kind, uint32_t owner)
{
    for (uint32_t page = run.first; run_holds(run, page); page++) {
        map->kinds[page % EXTENT_PAGES] = (uint8_t)kind;
        map->owners[page % EXTENT_PAGES] = owner;
        struct page *cached = page_find(db, page);
        if (cached)
            cached->sound_tree = false;
    }
    db->space_changes++;
    guard_close_run(db, run);
}

int space_take(bess_db *db, uint32_t count, enum page_kind kind, uint32_t owner, uint32_t *first)
{
    uint32_t number = 0, index;
    int rc = find_extent(db, buddy_order(count), &number);
    struct map_page *map = rc ? NULL : map_edit(db, number, &rc);
    if (!map)
        return rc;
    uint32_t grade = buddy_grade(&map->buddy);
    if (!buddy_take(&map->buddy, count, &index))
        return fail_page(db, number);
    *first = number + index;
    rc = layout_expect(db, (struct run){*first, count}, PAGE_FREE);
    if (rc)
        return rc;
    mark(db, map, (struct run){*first, count}, kind, owner);
    return regrade(db, number, map, grade);
}

int space_give(bess_db *db, struct run run)
{
    int rc;
    struct map_page *map = page_edit(db, map_page_of(run.first), &rc);
    if (!map)
        return rc;
    uint32_t grade = buddy_grade(&map->buddy);
    buddy_give(&map->buddy, run.first % EXTENT_PAGES, run.count);
    mark(db, map, run, PAGE_FREE, 0);
    return regrade(db, map_page_of(run.first), map, grade);
}
