#include "client/object/space.h"

#include "client/map/guard.h"
#include "client/map/twins.h"
#include "client/object/layout.h"

static int expect_arena(bess_db *db, uint32_t number)
{
    if (number == FIRST_ARENA_PAGE)
        return BESS_OK;
    int rc = BESS_OK;
    const struct map_page *map =
        number == arena_page_in(map_page_of(number)) ? page_read(db, map_page_of(number), &rc) : NULL;
    return rc || (map && map->arena == number && map->kinds[1] == PAGE_FIXED) ? rc : fail_page(db, number);
}

const struct arena_page *arena_read(bess_db *db, uint32_t number, int *status)
{
    *status = expect_arena(db, number);
    return *status ? NULL : page_read(db, number, status);
}

struct arena_page *arena_edit(bess_db *db, uint32_t number, int *status)
{
    *status = expect_arena(db, number);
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

static int place(bess_db *db, struct placement placement, const char *area)
{
    memcpy(placement.area, area, strnlen(area, AREA_NAME_MAX));
    return db->port->calls->place(db->port, &placement);
}

int space_place(bess_db *db, uint32_t extent, const char *area, const struct map_page *map)
{
    struct placement placement = {.extent = extent};
    for (size_t i = 0; map && i < COUNT_OF(placement.unused); i++)
        placement.unused[i] = ~map->buddy.used[i];
    return place(db, placement, area);
}

/* One that a rollback has left behind may be in any area, and may have given up its blocks. */
static int prepare_extent(bess_db *db, const struct header_page *header, uint32_t arena_number)
{
    struct placement placement = {.extent = header->extent_count, .is_wish = true};
    if (!header->has_areas)
        return placement.extent && placement.extent < extent_of(db->page_count) ? place(db, placement, "")
                                                                                : BESS_OK;
    int rc = BESS_OK;
    const struct arena_page *arena = arena_number ? arena_read(db, arena_number, &rc) : NULL;
    return rc ? rc : place(db, placement, arena && *arena->area ? arena->area : BESS_MAIN);
}

static int append_extent(bess_db *db, uint32_t arena_number, uint32_t number)
{
    int rc;
    struct arena_page *arena = arena_edit(db, arena_number, &rc);
    if (arena && arena_number != arena_page_in(number)) {
        struct map_page *last = map_edit(db, arena->last_extent, &rc);
        if (last && (last->arena != arena_number || last->next_extent))
            return fail_page(db, arena_number);
        if (last)
            last->next_extent = number;
    }
    if (arena)
        arena->last_extent = number;
    return rc;
}

/* To a new arena, if `arena` is 0. */
static int add_extent(bess_db *db, uint32_t arena, uint32_t *number)
{
    int rc;
    struct header_page *header = page_edit(db, HEADER_PAGE, &rc);
    if (!header)
        return rc;
    if (header->extent_count >= EXTENT_MAX)
        return fail(BESS_LIMIT, "the database has reached the largest size that its format allows");
    *number = header->extent_count * EXTENT_PAGES;
    rc = prepare_extent(db, header, arena);
    struct map_page *map = rc ? NULL : page_edit(db, *number, &rc);
    if (!map)
        return rc;
    if (map->arena) /* the extent is in use */
        return fail_page(db, HEADER_PAGE);
    header->extent_count++;
    *map = (struct map_page){.arena = arena ? arena : arena_page_in(*number), .migrated = header->migrated};
    bits_set(map->buddy.used, 0, fixed_pages_in(*number, map->arena));
    memset(map->kinds, PAGE_FIXED, fixed_pages_in(*number, map->arena));
    rc = append_extent(db, map->arena, *number);
    return rc ? rc : regrade(db, *number, map, 0);
}

int space_begin(bess_db *db)
{
    int rc;
    const struct map_page *first = page_read(db, 0, &rc);
    return !first || first->arena ? rc : add_extent(db, FIRST_ARENA_PAGE, &(uint32_t){0});
}

int space_add_arena(bess_db *db, uint32_t *arena)
{
    uint32_t number = 0;
    int rc = space_begin(db);
    if (!rc)
        rc = add_extent(db, 0, &number);
    *arena = arena_page_in(number);
    return rc;
}

/* The map page of an extent with a free block of `order`: that of `near`, or else the fullest, so that large
 * blocks last. */
static int find_extent(bess_db *db, uint32_t arena_number, uint32_t near, uint32_t order, uint32_t *number)
{
    int rc;
    const uint32_t favourites[] = {map_page_of(near), map_page_of(arena_number)};
    for (size_t i = 0; i < COUNT_OF(favourites); i++) {
        *number = favourites[i];
        const struct map_page *map = page_read(db, *number, &rc);
        if (!map || (map->arena == arena_number && buddy_grade(&map->buddy) > order))
            return rc;
    }
    const struct arena_page *arena = arena_read(db, arena_number, &rc);
    if (!arena)
        return rc;
    for (*number = 0; order < BUDDY_ORDERS && !*number; order++)
        *number = arena->extents[order];
    return *number ? BESS_OK : add_extent(db, arena_number, number);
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

int space_take_near(bess_db *db, uint32_t arena, uint32_t near, uint32_t count, enum page_kind kind,
                    uint32_t owner, uint32_t *first)
{
    uint32_t number = 0, index;
    int rc = find_extent(db, arena, near, buddy_order(count), &number);
    struct map_page *map = rc ? NULL : map_edit(db, number, &rc);
    if (!map)
        return rc;
    uint32_t grade = buddy_grade(&map->buddy);
    if (map->arena != arena || !buddy_take(&map->buddy, count, &index))
        return fail_page(db, number);
    *first = number + index;
    rc = layout_expect(db, (struct run){*first, count}, PAGE_FREE);
    if (!rc && map->thin) /* so that a full disk fails this transaction, and not the writing of its pages */
        rc = place(db, (struct placement){.extent = extent_of(number), .is_wish = true}, "");
    if (rc)
        return rc;
    map->thin = 0;
    mark(db, map, (struct run){*first, count}, kind, owner);
    return regrade(db, number, map, grade);
}

int space_take(bess_db *db, uint32_t arena, uint32_t count, enum page_kind kind, uint32_t owner,
               uint32_t *first)
{
    return space_take_near(db, arena, arena, count, kind, owner, first);
}

int space_take_some(bess_db *db, uint32_t arena, uint32_t count, enum page_kind kind, uint32_t owner,
                    struct run *run)
{
    enum { WORTHWHILE_PAGES = 4 };
    uint32_t order = buddy_order(min32(count, WORTHWHILE_PAGES)), number = 0;
    int rc = find_extent(db, arena, arena, order, &number);
    const struct map_page *map = rc ? NULL : page_read(db, number, &rc);
    if (!map)
        return rc;
    run->count = min32(count, 1U << buddy_least(&map->buddy, order));
    return space_take_near(db, arena, number, run->count, kind, owner, &run->first);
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
