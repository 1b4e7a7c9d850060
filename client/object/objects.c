#include "client/object/objects.h"

#include "client/map/twins.h"
#include "client/object/layout.h"
#include "client/object/space.h"

int object_check_size(const struct stored_type *type, size_t count)
{
    if (type->id == TYPE_LARGE && count != 1)
        return fail(BESS_INVALID, "there are no arrays of %s; make an array of references", type->name);
    if (count <= BESS_OBJECT_MAX && count * type->size <= BESS_OBJECT_MAX)
        return BESS_OK;
    return fail(BESS_LIMIT, "an array of %zu %s is larger than the %d bytes that an object may have", count,
                type->name, BESS_OBJECT_MAX);
}

int object_new(bess_db *db, struct wish wish, const struct stored_type *type, size_t count, uint64_t *object)
{
    size_t size = count * type->size;
    uint32_t number = 0;
    int rc = object_check_size(type, count);
    if (!rc)
        rc = segment_find(db, wish, size_class_of(size), &number);
    struct cell cell = {0};
    if (!rc)
        rc = cell_take(db, number, size, &cell);
    if (!cell.slot || rc)
        return rc;
    *cell.slot = (struct slot){
        .data = (uintptr_t)guarded_at(db, cell.data),
        .size = size & 0xfffff,
        .type = type->id & TYPE_MAX,
        .reuse = (cell.slot->reuse + 1U) & REUSE_MAX,
    };
    *object = cell.object;
    return BESS_OK;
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
    if (kind == PAGE_SLOTTED && slot_has_object(slot))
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
    if (!*status)
        *status = types_vet(db, page);
    return !*status && kind == PAGE_SLOTTED ? page_read(db, page, status) : NULL;
}

int object_delete(bess_db *db, uint64_t object)
{
    struct cell cell;
    int rc = cell_edit(db, object, &cell);
    if (!rc)
        rc = cell_clear(db, &cell);
    if (!rc && cell.object != object)
        rc = slot_free(db, cell.object);
    return rc ? rc : slot_free(db, object);
}

int object_mark_named(bess_db *db, uint64_t object)
{
    int rc;
    struct slotted_page *segment = segment_edit(db, page_at(object), &rc);
    if (segment)
        segment->slots[slot_index(object)].named = 1;
    return rc;
}
