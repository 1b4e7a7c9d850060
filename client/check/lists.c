/* The arena's lists. They are numbered as their heads lie in its page: extents, segments, then spares. */
#include "client/check/state.h"

#include <stdio.h>

enum {
    FIRST_SEGMENT_LIST = BUDDY_ORDERS,
    SPARE_LIST = FIRST_SEGMENT_LIST + SIZE_CLASSES,
    LIST_COUNT,
    ON_NO_LIST = LIST_COUNT,
    ON_UNKNOWN_LIST,
    LIST_NAME_MAX = 64,
};

_Static_assert(sizeof(struct arena_page) == LIST_COUNT * sizeof(uint32_t), "an arena is only its lists");

static const char *list_name(uint32_t list, char name[LIST_NAME_MAX])
{
    if (list == SPARE_LIST)
        return "the list of spares";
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
        return kind_of(check, page + EXTENT_PAGES - 1) == KIND_UNKNOWN ? ON_UNKNOWN_LIST : ON_NO_LIST;
    uint32_t grade = buddy_grade(&map.buddy);
    return page && grade ? grade - 1 : ON_NO_LIST;
}

/* The list that a page belongs on. */
static uint32_t list_of(struct check *check, uint32_t page, struct chain *chain)
{
    *chain = (struct chain){0, 0};
    if (page == map_page_of(page))
        return list_of_extent(check, page, chain);
    if (kind_of(check, page) != PAGE_SLOTTED)
        return kind_of(check, page) == KIND_UNKNOWN ? ON_UNKNOWN_LIST : ON_NO_LIST;
    struct slotted_page segment;
    if (has_mark(check, page, MARK_BROKEN) ||
        !check_read(check, page_offset(page), &segment, offsetof(struct slotted_page, slots)))
        return ON_UNKNOWN_LIST;
    *chain = segment.chain;
    if (!segment.data_page)
        return SPARE_LIST;
    return segment.live_count < segment.cell_count ? FIRST_SEGMENT_LIST + (uint32_t)segment.size_class
                                                   : ON_NO_LIST;
}

/* Returns whether it reached the end. */
static bool walk_list(struct check *check, uint32_t list, uint32_t page)
{
    char name[LIST_NAME_MAX];
    for (uint32_t previous = 0; page;) {
        struct chain chain = {0, 0};
        uint32_t proper = page < check->page_count ? list_of(check, page, &chain) : ON_NO_LIST;
        if (proper == ON_UNKNOWN_LIST)
            return false;
        if (proper != list || has_mark(check, page, MARK_LISTED)) {
            check_damage(check, previous ? previous : FIRST_ARENA_PAGE, "%s leads to page %u, which %s",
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

void check_arena(struct check *check)
{
    uint32_t heads[LIST_COUNT];
    bool whole[LIST_COUNT];
    if (!check_read(check, page_offset(FIRST_ARENA_PAGE), heads, sizeof heads))
        return;
    for (uint32_t list = 0; list < LIST_COUNT; list++)
        whole[list] = walk_list(check, list, heads[list]);

    for (uint32_t page = 0; page < check->page_count; page++) {
        if (has_mark(check, page, MARK_LISTED))
            continue;
        struct chain chain;
        char name[LIST_NAME_MAX];
        uint32_t list = list_of(check, page, &chain);
        if (list < LIST_COUNT && whole[list])
            check_damage(check, page, "it is missing from %s", list_name(list, name));
        else if (list == ON_NO_LIST && (chain.next || chain.previous))
            check_damage(check, page, "it belongs on no list, but has the links of one");
    }
}
