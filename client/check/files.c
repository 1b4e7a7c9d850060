/* Files: their arenas' names, and their lists of extents. */
#include "client/check/state.h"

#include "client/object/catalog.h"

#include <inttypes.h>

bool check_is_arena(struct check *check, uint64_t page)
{
    if (page == FIRST_ARENA_PAGE)
        return true;
    uint32_t map = map_page_of((uint32_t)page), arena;
    return page < check->page_count && page == arena_page_in(map) &&
           check_read(check, page_offset(map) + offsetof(struct map_page, arena), &arena, sizeof arena) &&
           arena == page;
}

static uint64_t count_objects(const struct check *check, uint32_t map)
{
    uint64_t count = 0;
    for (uint32_t page = map; page < map + EXTENT_PAGES; page++) {
        const struct known_segment *known = map_get(&check->segments, page);
        for (size_t i = 0; known && i < COUNT_OF(known->live); i++)
            count += (uint64_t)__builtin_popcountll(known->live[i]);
    }
    return count;
}

struct extents {
    uint64_t count, objects;
    bool whole;
};

/* Marks the map of each as claimed. */
static struct extents walk_extents(struct check *check, uint32_t number, const struct arena_page *arena)
{
    struct extents extents = {0};
    for (uint32_t map = map_page_of(number), next;; map = next) {
        set_mark(check, map, MARK_CLAIMED);
        extents.count++;
        extents.objects += count_objects(check, map);
        if (!check_read(check, page_offset(map) + offsetof(struct map_page, next_extent), &next, sizeof next))
            return extents;
        if (!next) {
            extents.whole = map == arena->last_extent;
            if (!extents.whole && check_arena_of(check, map))
                check_damage(check, number, "its extents end at page %u, not at %u", map, arena->last_extent);
            return extents;
        }
        bool possible = next > map && next < check->page_count && next == map_page_of(next);
        uint32_t owner = possible ? check_arena_of(check, next) : 0;
        if (!possible || (owner && owner != number))
            check_damage(check, map, "the next extent of its file cannot be at page %u", next);
        if (owner != number)
            return extents;
    }
}

static bool has_proper_names(uint32_t number, const struct arena_page *arena)
{
    return !arena->name[BESS_NAME_MAX] && !arena->area[BESS_NAME_MAX] &&
           (number != FIRST_ARENA_PAGE || !*arena->name);
}

static void check_name(struct check *check, uint32_t number, const struct arena_page *arena,
                       struct extents extents)
{
    bool deleted = !*arena->name && number != FIRST_ARENA_PAGE;
    struct catalog_key key;
    if (number != FIRST_ARENA_PAGE &&
        catalog_lacks(check,
                      catalog_key(&key, deleted ? CATALOG_SPARE_FILE : CATALOG_FILE, number, deleted ? 4 : 0,
                                  arena->name),
                      number))
        check_damage(check, number, "leaked: the catalog does not list this file");
    if (deleted && extents.objects)
        check_damage(check, number, "the file has been deleted, but has objects");
    if (check->census && !deleted)
        check->census->file(check->census, *arena->name ? arena->name : BESS_MAIN,
                            *arena->area ? arena->area : BESS_MAIN, extents.objects, extents.count);
}

/* Returns whether all of its extents were found. */
static bool check_file(struct check *check, uint32_t number)
{
    struct arena_page arena;
    if (!check_read(check, page_offset(number), &arena, sizeof arena))
        return false;
    struct extents extents = walk_extents(check, number, &arena);
    if (has_proper_names(number, &arena))
        check_name(check, number, &arena, extents);
    else
        check_damage(check, number, "the file or its area has no proper name");
    return extents.whole;
}

void check_files(struct check *check)
{
    bool whole = true;
    for (uint32_t map = 0; map < check->page_count; map += EXTENT_PAGES)
        if (check_is_arena(check, arena_page_in(map)))
            whole &= check_file(check, arena_page_in(map));
    for (uint32_t map = 0; whole && map < check->page_count; map += EXTENT_PAGES)
        if (!has_mark(check, map, MARK_CLAIMED) && check_arena_of(check, map))
            check_damage(check, map, "the extent is missing from those of its file");
}

void check_file_listing(struct check *check, uint32_t page, const char *name, uint64_t number)
{
    if (number < check->page_count && has_mark(check, map_page_of((uint32_t)number), MARK_UNREADABLE))
        return;
    struct arena_page arena;
    bool wrong = number == FIRST_ARENA_PAGE || !check_is_arena(check, number);
    if (wrong || (check_read(check, page_offset((uint32_t)number), &arena, sizeof arena) &&
                  has_proper_names((uint32_t)number, &arena) && strcmp(arena.name, name) != 0))
        check_damage(check, page,
                     "the entry for file \"%s\" leads to page %" PRIu64 ", which is not that file", name,
                     number);
}
