/* The header, the extents' maps, and who owns each page. */
#include "client/check/state.h"

#include <inttypes.h>

static const char *const kind_names[] = {"free",
                                         "a fixed page",
                                         "a slotted page",
                                         "a data page",
                                         "an index page",
                                         "a forward page",
                                         "a page of a large object's tree",
                                         "a page of a large object's bytes"};

static bool has_owner(uint32_t kind)
{
    return kind == PAGE_DATA || kind == PAGE_INDEX || kind == PAGE_LARGE_TREE || kind == PAGE_LARGE_BYTES;
}

static uint8_t check_map_entry(struct check *check, uint32_t number, const struct map_page *map, uint32_t i)
{
    uint8_t kind = map->kinds[i];
    uint32_t page = number + i;
    bool fixed = i < fixed_pages_in(number, map->arena);
    if (kind >= PAGE_KINDS || fixed != (kind == PAGE_FIXED)) {
        check_damage(check, number, "the map gives page %u kind %u, which it cannot have", page, kind);
        return fixed ? PAGE_FIXED : KIND_UNKNOWN;
    }
    if (bit_test(map->buddy.used, i) != (kind != PAGE_FREE))
        check_damage(check, number, "the buddy map has page %u %s, but it is %s", page,
                     kind == PAGE_FREE ? "in use" : "free", kind_names[kind]);
    if (map->owners[i] && !has_owner(kind))
        check_damage(check, number, "the map gives page %u an owner, but it is %s", page, kind_names[kind]);
    return kind;
}

/* An extent that the header does not count is blank: the transaction that added it was rolled back. */
static void check_map(struct check *check, uint32_t number, const struct header_page *header)
{
    struct map_page map;
    bool readable = check_read(check, page_offset(number), &map, sizeof map);
    bool blank = readable && all_zero((const uint8_t *)&map, sizeof map);
    bool counted = header && extent_of(number) < header->extent_count;
    if (blank && counted)
        check_damage(check, number, "the map of extent %u is blank", extent_of(number));
    if (readable && !blank && header && !counted)
        check_damage(check, HEADER_PAGE, "the header counts %u extents, but extent %u is in use",
                     header->extent_count, extent_of(number));
    if (readable && !blank &&
        (map_page_of(map.arena) > number || !check_is_arena(check, map.arena) || map.zero))
        check_damage(check, number, "the map's head does not name the arena of a file");
    if (readable && !blank && (map.thin > 1 || (header && map.migrated != header->migrated)))
        check_damage(check, number, "the map has stray bits, or does not know of the last migration");

    for (uint32_t i = 0; i < EXTENT_PAGES; i++) {
        uint8_t kind = readable && !blank              ? check_map_entry(check, number, &map, i)
                       : i < fixed_pages_in(number, 0) ? PAGE_FIXED
                       : blank && !counted             ? PAGE_FREE
                                                       : KIND_UNKNOWN;
        set_mark(check, number + i, kind);
        if (kind != KIND_UNKNOWN)
            check->totals.pages_by_kind[kind]++;
    }
}

void check_maps(struct check *check)
{
    struct header_page header;
    bool readable = check_read(check, page_offset(HEADER_PAGE), &header, sizeof header);
    check->migrated = readable ? header.migrated : TYPE_MAX;
    check->type_count = readable ? header.type_count : 0;
    if (readable && header.extent_count > extent_of(check->page_count))
        check_damage(check, HEADER_PAGE, "the header counts %u extents, but the file has %u",
                     header.extent_count, extent_of(check->page_count));
    for (uint32_t number = 0; number < check->page_count; number += EXTENT_PAGES)
        check_map(check, number, readable ? &header : NULL);
}

uint32_t check_arena_of(struct check *check, uint32_t page)
{
    uint32_t arena;
    uint64_t at = page_offset(map_page_of(page)) + offsetof(struct map_page, arena);
    return check_read(check, at, &arena, sizeof arena) && check_is_arena(check, arena) ? arena : 0;
}

bool check_read_owner(struct check *check, uint32_t page, uint32_t *owner)
{
    uint64_t at = offsetof(struct map_page, owners) + page % EXTENT_PAGES * sizeof *owner;
    return check_read(check, page_offset(map_page_of(page)) + at, owner, sizeof *owner);
}

/* A wrong owner is reported, but does not keep the page from being read as what it is. */
bool check_claim(struct check *check, uint32_t by, uint64_t first, uint32_t count, enum page_kind kind,
                 uint32_t owner)
{
    if (first >= check->page_count || first + count > check->page_count) {
        check_damage(check, by, "it uses page %" PRIu64 ", which the database does not have", first);
        return false;
    }
    bool usable = true, owned = true;
    for (uint32_t page = (uint32_t)first; page < first + count; page++) {
        uint32_t found = kind_of(check, page), recorded;
        if (found != kind && found != KIND_UNKNOWN) {
            if (usable)
                check_damage(check, by, "it uses page %u as %s, but that is %s", page, kind_names[kind],
                             kind_names[found]);
            usable = false;
            continue;
        }
        if (has_mark(check, page, MARK_CLAIMED)) {
            if (usable)
                check_damage(check, by, "it uses page %u, which is owned twice", page);
            usable = false;
        } else if (owned && found == kind && check_read_owner(check, page, &recorded) && recorded != owner) {
            check_damage(check, map_page_of(page), "the map gives page %u the owner %u, but page %u uses it",
                         page, recorded, by);
            owned = false;
        }
        set_mark(check, page, MARK_CLAIMED);
    }
    return usable;
}

/* The root of a large object that nothing leads to. It stands for all that it owns. */
static bool is_lost_root(struct check *check, uint32_t page)
{
    uint32_t owner;
    return kind_of(check, page) == PAGE_LARGE_TREE && !has_mark(check, page, MARK_CLAIMED) &&
           check_read_owner(check, page, &owner) && owner < check->page_count &&
           (kind_of(check, owner) == PAGE_SLOTTED || kind_of(check, owner) == KIND_UNKNOWN);
}

static bool is_leaked(struct check *check, uint32_t page)
{
    uint32_t kind = kind_of(check, page), owner;
    if (!has_owner(kind) || has_mark(check, page, MARK_CLAIMED))
        return false;
    if ((kind == PAGE_INDEX && has_mark(check, CATALOG_PAGE, MARK_BROKEN)) ||
        !check_read_owner(check, page, &owner))
        return false;
    return owner >= check->page_count ||
           (!has_mark(check, owner, MARK_BROKEN) && kind_of(check, owner) != KIND_UNKNOWN &&
            !is_lost_root(check, owner));
}

void check_leaks(struct check *check)
{
    for (uint32_t page = 0; page < check->page_count; page++) {
        if (!is_leaked(check, page))
            continue;
        uint32_t first = page, kind = kind_of(check, page);
        while (page + 1 < check->page_count && kind_of(check, page + 1) == kind && is_leaked(check, page + 1))
            page++;
        if (page == first)
            check_damage(check, first, "leaked: it is %s that nothing owns", kind_names[kind]);
        else
            check_damage(check, first, "leaked: it is %s that nothing owns, as is each up to page %u",
                         kind_names[kind], page);
    }
}
