/* Slotted pages and their slots. */
#include "client/check/state.h"

static bool has_proper_shape(const struct slotted_page *segment)
{
    if (!segment->data_page)
        return !segment->size_class && !segment->cell_bytes && !segment->cell_count &&
               !segment->data_page_count && !segment->first_cell;
    if (!segment_sound(segment))
        return false;
    struct segment_shape shape = segment_shape(segment->size_class);
    return segment->cell_count == shape.cell_count && segment->data_page_count == shape.page_count;
}

static bool is_grave(const struct check *check, uint64_t address)
{
    uint64_t depth = check->db->home - address;
    return depth && depth <= GRAVEYARD_BYTES && depth % BESS_OBJECT_MAX == 0;
}

static const char *flaw_of_object(const struct check *check, const struct slotted_page *segment,
                                  uint32_t index)
{
    const struct slot *slot = &segment->slots[index];
    if (index >= segment->cell_count)
        return "is in use, but has no cell";
    if (slot->data != check->db->home + cell_offset(segment, index))
        return "does not hold the address of its cell";
    if (size_class_of(slot->size) != segment->size_class)
        return "has a size outside its segment's size class";
    return NULL;
}

bool slot_in_place(const struct check *check, const struct slotted_page *segment, uint32_t index)
{
    return !flaw_of_object(check, segment, index);
}

static const char *flaw_of_slot(const struct check *check, const struct slotted_page *segment, uint32_t index)
{
    const struct slot *slot = &segment->slots[index];
    if (bit_test(segment->live, index) != (slot->type != TYPE_NONE))
        return slot->type == TYPE_NONE ? "is free, but has its live bit"
                                       : "is in use, but lacks its live bit";
    if (slot->type != TYPE_NONE)
        return flaw_of_object(check, segment, index);
    if (!is_grave(check, slot->data))
        return "is free, but does not point at a grave";
    return slot->size || slot->named ? "is free, but has a size or a name" : NULL;
}

static void check_slots(struct check *check, struct known_segment *known, const struct slotted_page *segment)
{
    uint32_t live_count = 0;
    for (uint32_t index = 0; index < SEGMENT_SLOTS; index++) {
        const char *flaw = flaw_of_slot(check, segment, index);
        if (flaw)
            check_damage(check, known->page, "slot %u %s", index, flaw);
        if (segment->slots[index].type != TYPE_NONE) {
            bit_set(known->live, index);
            live_count++;
        }
    }
    if (segment->live[SEGMENT_SLOTS / 64] >> SEGMENT_SLOTS % 64)
        check_damage(check, known->page, "it has live bits beyond its last slot");
    if (segment->live_count != live_count)
        check_damage(check, known->page, "it counts %u objects, but has %u", segment->live_count, live_count);
    else if (segment->data_page && !live_count)
        check_damage(check, known->page, "leaked: it has no objects, but keeps its data segment");
}

/* Returns whether its objects can be found. */
static bool check_segment(struct check *check, uint32_t page)
{
    struct slotted_page segment;
    if (!check_read(check, page_offset(page), &segment, sizeof segment))
        return false;
    if (segment.arena != FIRST_ARENA_PAGE)
        check_damage(check, page, "the segment's head does not name the arena");
    if (!has_proper_shape(&segment)) {
        check_damage(check, page, "the segment does not have the shape of %s",
                     segment.data_page ? "its size class" : "a spare");
        return false;
    }
    if (segment.data_page &&
        !check_claim(check, page, segment.data_page, segment.data_page_count, PAGE_DATA, page))
        return false;
    struct known_segment *known = map_add_new(&check->segments, page, sizeof *known);
    if (!known) {
        check_stop(check, fail_memory());
        return false;
    }
    known->page = page;
    check_slots(check, known, &segment);
    return true;
}

void check_segments(struct check *check)
{
    for (uint32_t page = 0; page < check->page_count; page++)
        if (kind_of(check, page) == PAGE_SLOTTED && !check_segment(check, page))
            set_mark(check, page, MARK_BROKEN);
}

static void check_object_type(struct check *check, uint32_t page, uint32_t index, struct slot slot)
{
    check->totals.objects++;
    check->totals.object_bytes += slot.size;
    struct known_type *type = check_find_type(check, slot.type);
    if (!type) {
        if (!map_get(&check->types, slot.type) && !has_mark(check, CATALOG_PAGE, MARK_BROKEN))
            check_damage(check, page, "slot %u has type %u, which the catalog lacks", index,
                         (uint32_t)slot.type);
        return;
    }
    type->objects++;
    type->bytes += slot.size;
    if ((uint32_t)slot.size % type->layout->size)
        check_damage(check, page, "slot %u has %u bytes, which is no whole number of %s", index,
                     (uint32_t)slot.size, type->layout->name);
}

void check_object_types(struct check *check)
{
    for (uint32_t page = 0; page < check->page_count; page++) {
        struct slotted_page segment;
        if (!map_get(&check->segments, page) ||
            !check_read(check, page_offset(page), &segment, sizeof segment))
            continue;
        for (uint32_t index = 0; index < SEGMENT_SLOTS; index++)
            if (segment.slots[index].type != TYPE_NONE)
                check_object_type(check, page, index, segment.slots[index]);
    }
    for (uint32_t id = 0; check->census && id <= TYPE_MAX; id++) {
        const struct known_type *type = check_find_type(check, id);
        if (type && (type->objects || id >= TYPE_FIRST_STORED))
            check->census->type(check->census, type->layout->name, type->layout->size, type->objects,
                                type->bytes);
    }
}
