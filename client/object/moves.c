#include "client/object/moves.h"

#include "client/map/pages.h"
#include "client/map/ranges.h"

struct change {
    uint32_t type;
    size_t size;
    size_t kept; /* the bytes that stay as they are; the rest become zero */
};

static void describe(struct slot *slot, struct change change)
{
    slot->type = change.type & TYPE_MAX;
    slot->size = change.size & 0xfffff;
}

/* For an object whose slotted page is being edited. */
static struct slotted_page *home_of(const bess_db *db, uint64_t object)
{
    return (void *)open_at(db, page_offset(page_at(object)));
}

static bool may_come_home(const bess_db *db, uint64_t object, size_t size)
{
    const struct slotted_page *home = home_of(db, object);
    return home->slots[slot_index(object)].role == SLOT_AWAY && home->data_page &&
           home->size_class == size_class_of(size) && slot_index(object) < home->cell_count;
}

/* `segment` is 0 for any. */
static int take_cell(bess_db *db, uint64_t object, size_t size, uint32_t segment, struct cell *cell)
{
    int rc = BESS_OK;
    if (!segment && !may_come_home(db, object, size))
        rc = segment_find(db, (struct wish){home_of(db, object)->arena, 0}, size_class_of(size), &segment);
    if (rc)
        return rc;
    if ((!segment || segment == page_at(object)) && may_come_home(db, object, size))
        return cell_take_back(db, object, size, cell);
    rc = cell_take(db, segment, size, cell);
    if (!rc)
        cell->slot->role = SLOT_HOST;
    return rc;
}

static int move(bess_db *db, uint64_t object, const struct cell *from, struct change change, uint32_t segment,
                uint64_t *data)
{
    struct cell to;
    int rc = take_cell(db, object, change.size, segment, &to);
    if (rc)
        return rc;
    describe(to.slot, change);
    rc = range_copy(db, (struct range){from->data, change.kept}, to.data);
    if (!rc)
        rc = cell_clear(db, from);
    if (!rc)
        rc = from->object == object ? slot_send_away(db, object) : slot_free(db, from->object);
    *data = to.data;
    return rc;
}

static int apply(bess_db *db, uint64_t object, struct change change, uint32_t segment, uint64_t *data)
{
    struct cell from;
    int rc = cell_edit(db, object, &from);
    if (rc)
        return rc;
    size_t old_size = from.slot->size;
    change.type = change.type ? change.type : from.slot->type;
    change.size = segment ? old_size : change.size;
    change.kept = min64(change.kept, min64(old_size, change.size));
    *data = from.data;
    if (segment || size_class_of(change.size) != size_class_of(old_size)) {
        rc = move(db, object, &from, change, segment, data);
    } else {
        rc = range_zero(db, from.data + change.kept, max64(old_size, change.size) - change.kept);
        describe(from.slot, change);
    }
    struct slot *slot = &home_of(db, object)->slots[slot_index(object)];
    describe(slot, change);
    slot->data = (uintptr_t)guarded_at(db, *data);
    return rc;
}

int object_resize(bess_db *db, uint64_t object, size_t size)
{
    return apply(db, object, (struct change){TYPE_NONE, size, size}, 0, &(uint64_t){0});
}

int object_rewrite(bess_db *db, uint64_t object, uint32_t type, const void *bytes, size_t size)
{
    uint64_t data;
    int rc = apply(db, object, (struct change){type, size, 0}, 0, &data);
    return rc ? rc : range_put(db, (struct range){data, size}, bytes);
}

int object_move(bess_db *db, uint64_t object, uint32_t segment)
{
    return apply(db, object, (struct change){TYPE_NONE, 0, SIZE_MAX}, segment, &(uint64_t){0});
}
