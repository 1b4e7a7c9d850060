#include "client/object/forwards.h"

#include "client/map/changes.h"
#include "client/map/twins.h"
#include "client/map/windows.h"
#include "client/object/catalog.h"
#include "client/object/layout.h"
#include "client/object/space.h"

#include <inttypes.h>

/* The catalog lists the pages that have room, under their targets. Spares come under none. */
static int list_page(bess_db *db, const struct forward_page *page, uint32_t number)
{
    struct catalog_key key;
    return tree_put(db, CATALOG_PAGE, catalog_forward_key(&key, page->database, page->segment, number),
                    number);
}

static int unlist_page(bess_db *db, const struct forward_page *page, uint32_t number)
{
    struct catalog_key key;
    bool found;
    int rc = tree_delete(db, CATALOG_PAGE, catalog_forward_key(&key, page->database, page->segment, number),
                         &found);
    return rc || found ? rc : fail_page(db, number);
}

/* NULL if none is listed, or with a failure. */
static struct forward_page *edit_listed(bess_db *db, uint64_t database, uint32_t segment, uint32_t *number,
                                        int *status)
{
    struct catalog_key low, high;
    struct tree_cursor cursor;
    tree_cursor_start(&cursor, CATALOG_PAGE, catalog_forward_key(&low, database, segment, 0),
                      catalog_forward_key(&high, database, segment, UINT32_MAX), false);
    *status = tree_cursor_next(db, &cursor);
    if (*status || cursor.ended)
        return NULL;
    *number = (uint32_t)tree_cursor_value(&cursor);
    *status = layout_expect(db, (struct run){*number, 1}, PAGE_FORWARD);
    struct forward_page *page = *status ? NULL : page_edit(db, *number, status);
    if (!page || (page->database == database && page->segment == segment))
        return page;
    *status = fail_page(db, *number);
    return NULL;
}

static struct forward_page *add_page(bess_db *db, uint64_t database, uint32_t segment, uint32_t *number,
                                     int *status)
{
    struct forward_page *page = edit_listed(db, 0, 0, number, status);
    if (!*status)
        *status = page ? unlist_page(db, page, *number)
                       : space_take(db, FIRST_ARENA_PAGE, 1, PAGE_FORWARD, 0, number);
    page = *status ? NULL : page_edit(db, *number, status);
    if (!page)
        return NULL;
    *page = (struct forward_page){.database = database, .segment = segment};
    *status = list_page(db, page, *number);
    return *status ? NULL : page;
}

int forward_new(bess_db *db, struct destination target, uint64_t *object)
{
    struct forward_target named = {target.db->port->database, page_at(target.object), target.slot->reuse,
                                   (uint8_t)slot_index(target.object)};
    return forward_make(db, named, object);
}

int forward_make(bess_db *db, struct forward_target target, uint64_t *object)
{
    struct forward forward = {.reuse = target.reuse, .slot = target.slot, .live = 1};
    uint32_t number = 0, index = 0;
    int rc;
    struct forward_page *page = edit_listed(db, target.database, target.page, &number, &rc);
    if (!page && !rc)
        page = add_page(db, target.database, target.page, &number, &rc);
    if (!page)
        return rc;
    while (index < SEGMENT_SLOTS && page->forwards[index].live)
        index++;
    if (index == SEGMENT_SLOTS)
        return fail_page(db, number);
    page->forwards[index] = forward;
    *object = slot_offset(number, index);
    return forward_count(page) < SEGMENT_SLOTS ? BESS_OK : unlist_page(db, page, number);
}

int forward_delete(bess_db *db, uint64_t object)
{
    int rc;
    uint32_t number = page_at(object);
    struct forward_page *page = page_edit(db, number, &rc);
    if (!page)
        return rc;
    page->forwards[slot_index(object)] = (struct forward){0};
    uint32_t count = forward_count(page);
    if (count)
        return count == SEGMENT_SLOTS - 1 ? list_page(db, page, number) : BESS_OK;
    rc = unlist_page(db, page, number);
    page->database = page->segment = 0;
    return rc ? rc : list_page(db, page, number);
}

int forward_mark_named(bess_db *db, uint64_t object)
{
    int rc;
    struct forward_page *page = page_edit(db, page_at(object), &rc);
    if (page)
        page->forwards[slot_index(object)].named = 1;
    return rc;
}

static int find_owner(bess_db *db, uint32_t number, const struct forward_page *page, bess_db **owner)
{
    if (!page->segment || page->database == db->port->database)
        return fail_page(db, number);
    each_member (member, db->group) {
        if (member->port->database == page->database) {
            *owner = member;
            return changes_begin_call(member);
        }
    }
    return fail(BESS_NOT_FOUND,
                "a forward in \"%s\" leads to database %016" PRIx64
                ", which is not attached; open it with bess_attach",
                db->port->name, page->database);
}

int forward_follow(bess_db *db, uint64_t object, struct destination *target)
{
    int rc;
    const struct forward_page *page = page_read(db, page_at(object), &rc);
    if (!page)
        return rc;
    bess_db *owner = db;
    rc = find_owner(db, page_at(object), page, &owner);
    const struct slotted_page *segment = rc ? NULL : object_segment(owner, page->segment, &rc);
    const struct forward *forward = &page->forwards[slot_index(object)];
    *target = (struct destination){owner, slot_offset(page->segment, forward->slot),
                                   segment ? forward_slot(forward, segment) : NULL};
    return rc;
}

int forward_fail_stale(void)
{
    return fail(BESS_INVALID, "the reference is to a forward whose target has been deleted");
}

int forward_open_window(bess_db *db, uint32_t number)
{
    int rc;
    const struct forward_page *page = page_read(db, number, &rc);
    if (!page)
        return rc;
    if (!page->segment)
        return fail(BESS_INVALID, "a reference to a deleted object was followed; it was a forward");
    bess_db *owner = db;
    rc = find_owner(db, number, page, &owner);
    const struct slotted_page *segment = rc ? NULL : object_segment(owner, page->segment, &rc);
    if (!segment)
        return rc ? rc : forward_fail_stale();

    struct slotted_page image = {0};
    for (uint32_t i = 0; i < SEGMENT_SLOTS; i++) {
        const struct slot *slot = forward_slot(&page->forwards[i], segment);
        image.slots[i].data =
            slot ? slot->data : object_grave(db, page->forwards[i].live ? TYPE_LOST_TARGET : TYPE_NONE);
    }
    return window_open(db, map_at(&db->pages, number), owner, map_at(&owner->pages, page->segment), &image);
}
