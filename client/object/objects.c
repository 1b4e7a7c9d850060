#include "client/object/objects.h"

#include "client/map/ranges.h"
#include "client/map/twins.h"
#include "client/object/layout.h"
#include "client/object/space.h"

uint64_t object_grave(const bess_db *db, uint32_t type)
{
    return (uintptr_t)guarded_at(db, 0) - grave_depth(type);
}

static int take_slotted_page(bess_db *db, struct arena_page *arena, uint32_t *number)
{
    int rc;
    *number = arena->spares;
    if (*number)
        return segment_edit(db, *number, &rc) ? chain_remove(db, &arena->spares, *number) : rc;
    rc = space_take(db, 1, PAGE_SLOTTED, 0, number);
    struct slotted_page *segment = rc ? NULL : page_edit(db, *number, &rc);
    if (!segment)
        return rc;
    memset(segment, 0, sizeof *segment);
    segment->arena = FIRST_ARENA_PAGE;
    for (size_t i = 0; i < SEGMENT_SLOTS; i++)
        segment->slots[i].data = object_grave(db, TYPE_NONE);
    return BESS_OK;
}

static int add_segment(bess_db *db, uint32_t size_class, uint32_t *number)
{
    int rc;
    struct arena_page *arena = page_edit(db, FIRST_ARENA_PAGE, &rc);
    if (!arena)
        return rc;
    rc = take_slotted_page(db, arena, number);
    struct slotted_page *segment = rc ? NULL : page_edit(db, *number, &rc);
    if (!segment)
        return rc;
    struct segment_shape shape = segment_shape(size_class);
    rc = space_take(db, shape.page_count, PAGE_DATA, *number, &segment->data_page);
    if (rc)
        return rc;
    segment->cell_bytes = shape.cell_bytes;
    segment->first_cell = segment_first_cell(shape, *number);
    segment->cell_count = (uint16_t)shape.cell_count;
    segment->size_class = (uint16_t)size_class;
    segment->data_page_count = (uint16_t)shape.page_count;
    rc = chain_push(db, &arena->segments[size_class], *number);

    /* The new objects are about to be written: fetch their pages in one go, not one by one. */
    struct run first_pages = {segment->data_page, min32(shape.page_count, db->cache_pages / 8)};
    if (!rc)
        (void)pages_guess(db, first_pages, LOCK_EXCLUSIVE);
    return rc;
}

static int find_segment(bess_db *db, uint32_t size_class, uint32_t *number)
{
    int rc;
    const struct arena_page *arena = page_read(db, FIRST_ARENA_PAGE, &rc);
    if (!arena)
        return rc;
    *number = arena->segments[size_class];
    return *number ? BESS_OK : add_segment(db, size_class, number);
}

/* The segment is sound, and has this cell. */
static int zero_cell(bess_db *db, const struct slotted_page *segment, uint32_t index, size_t size)
{
    uint64_t offset = cell_offset(segment, index);
    uint32_t first = page_at(offset), last = page_at(offset + max64(size, 1) - 1);
    int rc = layout_expect(db, (struct run){first, last - first + 1}, PAGE_DATA);
    return rc ? rc : range_zero(db, offset, size);
}

int object_new(bess_db *db, const struct stored_type *type, size_t count, uint64_t *object)
{
    if (count > BESS_OBJECT_MAX || count * type->size > BESS_OBJECT_MAX)
        return fail(BESS_LIMIT, "an array of %zu %s is larger than the %d bytes that an object may have",
                    count, type->name, BESS_OBJECT_MAX);
    size_t size = count * type->size;
    uint32_t size_class = size_class_of(size), number = 0;
    int rc = find_segment(db, size_class, &number);
    struct slotted_page *segment = rc ? NULL : segment_edit(db, number, &rc);
    if (!segment)
        return rc;
    uint32_t index = bits_find(segment->live, 0, 256, false);
    if (!segment_sound(segment) || segment->size_class != size_class || index >= segment->cell_count)
        return fail_page(db, number);

    /* While the slot is still free: a relocated handle must not take the cell's old bytes for links. */
    rc = zero_cell(db, segment, index, size);
    if (rc)
        return rc;
    struct slot *slot = &segment->slots[index];
    *slot = (struct slot){
        .data = (uintptr_t)guarded_at(db, cell_offset(segment, index)),
        .size = size & 0xfffff,
        .type = type->id & TYPE_MAX,
        .reuse = (slot->reuse + 1U) & REUSE_MAX,
    };
    bit_set(segment->live, index);
    *object = slot_offset(number, index);
    if (++segment->live_count < segment->cell_count)
        return BESS_OK;
    struct arena_page *arena = arena_edit(db, segment->arena, &rc);
    return arena ? chain_remove(db, &arena->segments[size_class], number) : rc;
}

static int fail_reference(bess_db *db, uint64_t object, enum page_kind kind)
{
    const void *ref = (const void *)((uintptr_t)guarded_at(db, 0) + object);
    const bess_db *member = pages_member_at(db, ref);
    if (member && member != db)
        return fail(BESS_INVALID, "%p leads into \"%s\", not \"%s\"; pass what bess_forward makes of it", ref,
                    member->port->name, db->port->name);
    return fail(BESS_INVALID, "%p is not a reference of this handle%s", ref,
                kind == PAGE_DATA ? "; pass ref, not *ref" : "");
}

int object_find(bess_db *db, uint64_t object, struct referent *found)
{
    *found = (struct referent){NULL, NULL};
    enum page_kind kind = PAGE_FREE;
    int rc = in_database(db, object) ? layout_kind(db, page_at(object), &kind) : BESS_OK;
    if (!rc && ((kind != PAGE_SLOTTED && kind != PAGE_FORWARD) || !is_slot_offset(object)))
        rc = fail_reference(db, object, kind);
    if (rc || !page_read(db, page_at(object), &rc))
        return rc;
    const struct slot *slot = (const void *)open_at(db, object);
    const struct forward *forward = (const void *)slot;
    if (kind == PAGE_SLOTTED && slot->type != TYPE_NONE)
        found->slot = slot;
    if (kind == PAGE_FORWARD && forward->live)
        found->forward = forward;
    return BESS_OK;
}

int object_expect(bess_db *db, uint64_t object, struct referent *found)
{
    int rc = object_find(db, object, found);
    if (rc || found->slot || found->forward)
        return rc;
    return fail(BESS_INVALID, "the reference is to an object that has been deleted");
}

const struct slotted_page *object_segment(bess_db *db, uint32_t page, int *status)
{
    /* Another node may have added the extent. It changed the header then, and that lock brings the news. */
    if (page >= db->page_count && (!page_read(db, HEADER_PAGE, status) || page >= db->page_count))
        return NULL;
    enum page_kind kind;
    *status = layout_kind(db, page, &kind);
    return kind == PAGE_SLOTTED ? page_read(db, page, status) : NULL;
}

/* A segment is on its size class's list while it has both objects and room, and is a spare when empty. */
static int relist(bess_db *db, uint32_t number, struct slotted_page *segment)
{
    bool was_full = segment->live_count + 1 == segment->cell_count;
    if (segment->live_count && !was_full)
        return BESS_OK;
    int rc;
    struct arena_page *arena = arena_edit(db, segment->arena, &rc);
    if (!arena)
        return rc;
    uint32_t *list = &arena->segments[segment->size_class];
    if (segment->live_count)
        return chain_push(db, list, number);
    if (!was_full)
        rc = chain_remove(db, list, number);
    struct run data = {segment->data_page, segment->data_page_count};
    if (!rc)
        rc = layout_expect(db, data, PAGE_DATA);
    if (!rc)
        rc = space_give(db, data);
    segment->data_page = segment->cell_bytes = segment->first_cell = 0;
    segment->cell_count = segment->size_class = segment->data_page_count = 0;
    return rc ? rc : chain_push(db, &arena->spares, number);
}

int object_delete(bess_db *db, uint64_t object)
{
    int rc;
    uint32_t number = page_at(object), index = slot_index(object);
    struct slotted_page *segment = segment_edit(db, number, &rc);
    if (!segment)
        return rc;
    struct slot *slot = &segment->slots[index];
    if (!segment_sound(segment) || index >= segment->cell_count || slot->size > segment->cell_bytes ||
        !segment->live_count)
        return fail_page(db, number);

    /* While the slot still says where the links are: none may stay behind in a relocated handle's form. */
    rc = zero_cell(db, segment, index, slot->size);
    if (rc)
        return rc;
    *slot = (struct slot){.data = object_grave(db, slot->type), .reuse = slot->reuse};
    bit_clear(segment->live, index);
    segment->live_count--;
    return relist(db, number, segment);
}

int object_mark_named(bess_db *db, uint64_t object)
{
    int rc;
    struct slotted_page *segment = segment_edit(db, page_at(object), &rc);
    if (segment)
        segment->slots[slot_index(object)].named = 1;
    return rc;
}
