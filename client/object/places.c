/* Words for a place in the database, for messages. */
#include "client/object/layout.h"

#include "client/map/pages.h"
#include "client/object/types.h"

#include <stdio.h>

static void describe_field(const struct stored_type *type, uint64_t at, char place[PLACE_MAX])
{
    at %= type->size;
    for (uint32_t i = 0; i < type->field_count; i++) {
        const struct stored_field *field = &type->fields[i];
        if (at - field->offset < field->size) {
            (void)snprintf(place, PLACE_MAX, "field \"%s\" of %s", field->name, type->name);
            return;
        }
    }
    (void)snprintf(place, PLACE_MAX, "byte %u of %s", (uint32_t)at, type->name);
}

static void describe_slot(bess_db *db, uint64_t offset, char place[PLACE_MAX])
{
    int rc;
    const struct slotted_page *segment = page_read(db, page_at(offset), &rc);
    offset -= offset % sizeof(struct slot);
    uint32_t id = segment && is_slot_offset(offset) ? segment->slots[slot_index(offset)].type : TYPE_NONE;
    const struct stored_type *type;
    bool known = id != TYPE_NONE && type_by_id(db, id, &type) == BESS_OK;
    (void)snprintf(place, PLACE_MAX, "the slot of %s%s", known ? "a " : "an object", known ? type->name : "");
}

const char *layout_describe(bess_db *db, uint64_t offset, char place[PLACE_MAX])
{
    int rc;
    enum page_kind kind;
    const struct slotted_page *segment = layout_segment(db, page_at(offset), &kind, &rc);
    struct occupant cell = segment ? cell_at(segment, offset) : (struct occupant){0};
    const struct stored_type *type;
    if (kind == PAGE_SLOTTED)
        describe_slot(db, offset, place);
    else if (kind == PAGE_FORWARD)
        (void)snprintf(place, PLACE_MAX, "a forward");
    else if (!cell.slot || type_by_id(db, cell.slot->type, &type))
        (void)snprintf(place, PLACE_MAX, "free space or a deleted object on page %u", page_at(offset));
    else if (offset - cell.start >= cell.slot->size)
        (void)snprintf(place, PLACE_MAX, "the space after a %s", type->name);
    else
        describe_field(type, offset - cell.start, place);
    return place;
}

const char *layout_describe_grave(bess_db *db, uint64_t offset_in_graveyard, char place[PLACE_MAX])
{
    uint32_t id = (uint32_t)(offset_in_graveyard / BESS_OBJECT_MAX);
    uint32_t at = (uint32_t)(offset_in_graveyard % BESS_OBJECT_MAX);
    const struct stored_type *type;
    if (id == TYPE_LOST_TARGET)
        (void)snprintf(place, PLACE_MAX, "byte %u of a forward's target", at);
    else if (id != TYPE_NONE && type_by_id(db, id, &type) == BESS_OK)
        describe_field(type, at, place);
    else
        (void)snprintf(place, PLACE_MAX, "byte %u of it", at);
    return place;
}
