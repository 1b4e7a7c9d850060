#include "client/object/files.h"

#include "client/map/twins.h"
#include "client/object/catalog.h"
#include "client/object/layout.h"
#include "client/object/space.h"

const char *file_name_of(bess_db *db, uint32_t number, int *status)
{
    *status = BESS_OK;
    if (number == FIRST_ARENA_PAGE)
        return BESS_MAIN;
    const struct arena_page *arena = arena_read(db, number, status);
    if (arena && (arena->name[BESS_NAME_MAX] || arena->area[BESS_NAME_MAX]))
        *status = fail_page(db, number);
    return arena && !*status ? arena->name : NULL;
}

static int expect_name(bess_db *db, uint64_t arena, const char *name)
{
    int rc = BESS_OK;
    const char *found = arena <= UINT32_MAX ? file_name_of(db, (uint32_t)arena, &rc) : NULL;
    return rc || (found && !strcmp(found, name)) ? rc : fail_page(db, CATALOG_PAGE);
}

static int take_arena(bess_db *db, uint32_t *arena)
{
    struct catalog_key low, high;
    struct tree_cursor cursor;
    tree_cursor_start(&cursor, CATALOG_PAGE, catalog_key(&low, CATALOG_SPARE_FILE, 0, 4, ""),
                      catalog_key(&high, CATALOG_SPARE_FILE, UINT32_MAX, 4, ""), false);
    int rc = tree_cursor_next(db, &cursor);
    if (rc || cursor.ended)
        return rc ? rc : space_add_arena(db, arena);
    *arena = (uint32_t)tree_cursor_value(&cursor);
    rc = expect_name(db, tree_cursor_value(&cursor), "");
    return rc ? rc : tree_delete(db, CATALOG_PAGE, tree_cursor_key(&cursor), &(bool){false});
}

int file_find(bess_db *db, const char *name, bool create, uint32_t *number)
{
    *number = FIRST_ARENA_PAGE;
    if (!strcmp(name, BESS_MAIN))
        return BESS_OK;
    struct catalog_key buffer;
    struct key key = catalog_key(&buffer, CATALOG_FILE, 0, 0, name);
    uint64_t value;
    int rc = tree_get(db, CATALOG_PAGE, key, &value);
    *number = (uint32_t)value;
    if (rc || value || !create)
        return rc || !value ? rc : expect_name(db, value, name);
    rc = take_arena(db, number);
    struct arena_page *arena = rc ? NULL : arena_edit(db, *number, &rc);
    if (!arena)
        return rc;
    memcpy(arena->name, name, strlen(name) + 1);
    return tree_put(db, CATALOG_PAGE, key, *number);
}

int file_place_extent(bess_db *db, uint32_t arena, const char *area, uint32_t *number)
{
    int rc;
    const struct map_page *map = page_read(db, *number, &rc);
    if (map)
        rc = space_place(db, extent_of(*number), area, map->thin ? map : NULL);
    return rc ? rc : file_next_extent(db, arena, number);
}

/* A move may have stopped half way, and without a name the file could not be told to finish it. */
static int bring_to_main_area(bess_db *db, uint32_t arena)
{
    int rc;
    const struct header_page *header = page_read(db, HEADER_PAGE, &rc);
    uint32_t number = header && header->has_areas ? map_page_of(arena) : NO_EXTENT;
    for (; !rc && number != NO_EXTENT; pages_unpin(db))
        rc = file_place_extent(db, arena, BESS_MAIN, &number);
    return rc;
}

/* Its slotted pages must stay, for stale references to lead to, so the arena waits for another name. */
int file_delete(bess_db *db, uint32_t number)
{
    if (number == FIRST_ARENA_PAGE)
        return fail(BESS_INVALID, "the file \"" BESS_MAIN "\" cannot be deleted");
    struct file_scan scan = file_scan_start(number);
    uint64_t object;
    int rc = file_scan_next(db, &scan, TYPE_NONE, &object);
    struct arena_page *arena = rc ? NULL : arena_edit(db, number, &rc);
    if (!arena)
        return rc;
    if (object)
        return fail(BESS_INVALID, "file \"%s\" has objects; delete them first", arena->name);
    if (*arena->area)
        return fail(BESS_INVALID, "file \"%s\" is in area \"%s\"; move it to \"" BESS_MAIN "\" first",
                    arena->name, arena->area);
    struct catalog_key key;
    rc = tree_delete(db, CATALOG_PAGE, catalog_key(&key, CATALOG_FILE, 0, 0, arena->name), &(bool){false});
    memset(arena->name, 0, sizeof arena->name);
    if (!rc)
        rc = tree_put(db, CATALOG_PAGE, catalog_key(&key, CATALOG_SPARE_FILE, number, 4, ""), number);
    return rc ? rc : bring_to_main_area(db, number);
}

int file_set_area(bess_db *db, uint32_t number, const char *area)
{
    int rc = space_begin(db);
    struct header_page *header = rc ? NULL : page_edit(db, HEADER_PAGE, &rc);
    struct arena_page *arena = header ? arena_edit(db, number, &rc) : NULL;
    if (!arena)
        return rc;
    header->has_areas = 1;
    memset(arena->area, 0, sizeof arena->area);
    if (strcmp(area, BESS_MAIN) != 0)
        memcpy(arena->area, area, strlen(area));
    return BESS_OK;
}

int file_next_extent(bess_db *db, uint32_t arena, uint32_t *number)
{
    int rc;
    if (!arena) {
        const struct header_page *header = page_read(db, HEADER_PAGE, &rc);
        *number =
            header && extent_of(*number) + 1 < header->extent_count ? *number + EXTENT_PAGES : NO_EXTENT;
        return rc;
    }
    const struct map_page *map = page_read(db, *number, &rc);
    uint32_t next = map && map->arena == arena ? map->next_extent : 0; /* a rollback may have taken it away */
    if (next && (next <= *number || next != map_page_of(next)))
        return fail_page(db, *number);
    *number = next ? next : NO_EXTENT;
    return rc;
}

static uint64_t next_on_page(const struct slotted_page *segment, struct file_scan *scan, uint32_t type)
{
    while (scan->index < SEGMENT_SLOTS) {
        const struct slot *slot = &segment->slots[scan->index++];
        if (slot_has_object(slot) && (type == TYPE_NONE || slot->type == type))
            return slot_offset(scan->page, scan->index - 1);
    }
    return 0;
}

int file_scan_extent(bess_db *db, struct file_scan *scan, uint32_t type, uint64_t *object)
{
    int rc = BESS_OK;
    for (*object = 0; !rc && scan->page != NO_EXTENT; pages_unpin(db)) {
        uint32_t first = map_page_of(scan->page);
        const struct map_page *map = page_read(db, first, &rc);
        bool slotted = map && (!scan->arena || map->arena == scan->arena) && scan->page != first &&
                       map->kinds[scan->page - first] == PAGE_SLOTTED;
        const struct slotted_page *segment = slotted ? page_read(db, scan->page, &rc) : NULL;
        *object = segment ? next_on_page(segment, scan, type) : 0;
        if (rc || *object)
            break;
        scan->index = 0;
        if (++scan->page - first == EXTENT_PAGES) {
            scan->page = first;
            return file_next_extent(db, scan->arena, &scan->page);
        }
    }
    return rc;
}

int file_scan_next(bess_db *db, struct file_scan *scan, uint32_t type, uint64_t *object)
{
    int rc = BESS_OK;
    for (*object = 0; !rc && !*object && scan->page != NO_EXTENT; pages_unpin(db))
        rc = file_scan_extent(db, scan, type, object);
    return rc;
}
