/* The arenas' lists of extents and segments. */
#include "client/check/state.h"

#include <stdio.h>

enum { ON_UNKNOWN_LIST = NO_LIST + 1, LIST_NAME_MAX = 64 };

/* The lists that could not be followed to their ends, in any arena. */
struct cuts {
    bool lists[LIST_COUNT];
};

static const char *list_name(uint32_t list, char name[LIST_NAME_MAX])
{
    if (list >= SPARE_LIST)
        return list == SPARE_LIST ? "the list of spares" : "the list of vacated pages";
    if (list < FIRST_SEGMENT_LIST)
        (void)snprintf(name, LIST_NAME_MAX, "the list of extents of grade %u", list + 1);
    else
        (void)snprintf(name, LIST_NAME_MAX, "the list of segments of size class %u",
                       list - FIRST_SEGMENT_LIST);
    return name;
}

static uint32_t list_of_extent(struct check *check, uint32_t page, struct chain *chain)
{
    struct map_page map;
    if (!check_read(check, page_offset(page), &map, sizeof map))
        return ON_UNKNOWN_LIST;
    *chain = map.chain;
    if (all_zero((const uint8_t *)&map, sizeof map))
        return kind_of(check, page + EXTENT_PAGES - 1) == KIND_UNKNOWN ? ON_UNKNOWN_LIST : NO_LIST;
    uint32_t grade = buddy_grade(&map.buddy);
    return page && grade ? grade - 1 : NO_LIST;
}

/* The list that a page belongs on. */
static uint32_t list_of(struct check *check, uint32_t page, struct chain *chain)
{
    *chain = (struct chain){0, 0};
    if (page == map_page_of(page))
        return list_of_extent(check, page, chain);
    if (kind_of(check, page) != PAGE_SLOTTED)
        return kind_of(check, page) == KIND_UNKNOWN ? ON_UNKNOWN_LIST : NO_LIST;
    struct slotted_page segment;
    if (has_mark(check, page, MARK_BROKEN) ||
        !check_read(check, page_offset(page), &segment, offsetof(struct slotted_page, slots)))
        return ON_UNKNOWN_LIST;
    *chain = segment.chain;
    int live = 0; /* bits that are wrong have been reported, and say nothing about the list */
    for (size_t i = 0; i < COUNT_OF(segment.live); i++)
        live += __builtin_popcountll(segment.live[i]);
    return live == segment.live_count ? segment_list(&segment) : ON_UNKNOWN_LIST;
}

/* Returns whether it reached the end. */
static bool walk_list(struct check *check, uint32_t arena, uint32_t list, uint32_t page)
{
    char name[LIST_NAME_MAX];
    for (uint32_t previous = 0; page;) {
        struct chain chain = {0, 0};
        uint32_t proper = page < check->page_count ? list_of(check, page, &chain) : NO_LIST;
        if (proper == ON_UNKNOWN_LIST)
            return false;
        if (proper == list && check_arena_of(check, page) && check_arena_of(check, page) != arena)
            proper = NO_LIST;
        if (proper != list || has_mark(check, page, MARK_LISTED)) {
            check_damage(check, previous ? previous : arena, "%s leads to page %u, which %s",
                         list_name(list, name), page,
                         proper == list ? "it has passed already" : "does not belong on it");
            return false;
        }
        if (chain.previous != previous)
            check_damage(check, page, "on %s it links back to page %u, not to %u", list_name(list, name),
                         chain.previous, previous);
        set_mark(check, page, MARK_LISTED);
        previous = page;
        page = chain.next;
    }
    return true;
}

static void walk_lists(struct check *check, uint32_t arena, struct cuts *cuts)
{
    uint32_t heads[LIST_COUNT];
    bool readable = check_read(check, page_offset(arena), heads, sizeof heads);
    for (uint32_t list = 0; list < LIST_COUNT; list++)
        cuts->lists[list] |= !readable || !walk_list(check, arena, list, heads[list]);
}

void check_lists(struct check *check)
{
    struct cuts cuts = {0};
    for (uint32_t map = 0; map < check->page_count; map += EXTENT_PAGES)
        if (check_is_arena(check, arena_page_in(map)))
            walk_lists(check, arena_page_in(map), &cuts);

    for (uint32_t page = 0; page < check->page_count; page++) {
        if (has_mark(check, page, MARK_LISTED))
            continue;
        struct chain chain;
        char name[LIST_NAME_MAX];
        uint32_t list = list_of(check, page, &chain);
        if (list < LIST_COUNT && !cuts.lists[list] && check_arena_of(check, page))
            check_damage(check, page, "it is missing from %s", list_name(list, name));
        else if (list == NO_LIST && (chain.next || chain.previous))
            check_damage(check, page, "it belongs on no list, but has the links of one");
    }
}
