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

static const char *flaw_of_cell(const struct check *check, const struct slotted_page *segment, uint32_t index)
{
    const struct slot *slot = &segment->slots[index];
    if (index >= segment->cell_count)
        return "is in use, but has no cell";
    if (slot->role == SLOT_HOST && (!is_grave(check, slot->data) || slot->named))
        return "is a host, but does not look free";
    if (slot->role != SLOT_HOST &&
        (slot->role != SLOT_HOME || slot->data != check->db->home + cell_offset(segment, index)))
        return "does not hold the address of its cell";
    if (size_class_of(slot->size) != segment->size_class)
        return "has a size outside its segment's size class";
    return NULL;
}

enum lodging { LODGED, NOT_LODGED, LODGING_UNKNOWN };

/* Finds the host of a slot that is away. */
static enum lodging find_host(struct check *check, uint32_t arena, const struct slot *slot, uint64_t *host)
{
    uint64_t data = slot->data - check->db->home;
    uint32_t kind = data < page_offset(check->page_count) ? kind_of(check, page_at(data)) : PAGE_FREE, owner;
    if (kind != PAGE_DATA)
        return kind == KIND_UNKNOWN ? LODGING_UNKNOWN : NOT_LODGED;
    struct slotted_page segment;
    struct slot found;
    if (!check_read_owner(check, page_at(data), &owner) || !map_get(&check->segments, owner) ||
        !check_read(check, page_offset(owner), &segment, offsetof(struct slotted_page, slots)) ||
        !segment.data_page)
        return LODGING_UNKNOWN;
    uint32_t index = cell_index(&segment, data);
    *host = slot_offset(owner, index);
    return index < segment.cell_count && cell_offset(&segment, index) == data && segment.arena == arena &&
                   check_read(check, *host, &found, sizeof found) && found.role == SLOT_HOST &&
                   found.type == slot->type && found.size == slot->size && slot->size <= segment.cell_bytes
               ? LODGED
               : NOT_LODGED;
}

bool slot_in_place(struct check *check, const struct slotted_page *segment, uint32_t index)
{
    const struct slot *slot = &segment->slots[index];
    return slot->role == SLOT_AWAY ? find_host(check, segment->arena, slot, &(uint64_t){0}) == LODGED
                                   : !flaw_of_cell(check, segment, index);
}

static const char *flaw_of_slot(const struct check *check, const struct slotted_page *segment, uint32_t index)
{
    const struct slot *slot = &segment->slots[index];
    if (bit_test(segment->live, index) != (slot->type != TYPE_NONE))
        return slot->type == TYPE_NONE ? "is free, but has its live bit"
                                       : "is in use, but lacks its live bit";
    if (slot->type != TYPE_NONE)
        return slot->role == SLOT_AWAY ? NULL : flaw_of_cell(check, segment, index);
    if (!is_grave(check, slot->data))
        return "is free, but does not point at a grave";
    return slot->size || slot->named || slot->role ? "is free, but has a size or a name, or a role" : NULL;
}

static void check_slots(struct check *check, struct known_segment *known, const struct slotted_page *segment)
{
    uint32_t live_count = 0, away_count = 0;
    for (uint32_t index = 0; index < SEGMENT_SLOTS; index++) {
        const char *flaw = flaw_of_slot(check, segment, index);
        if (flaw)
            check_damage(check, known->page, "slot %u %s", index, flaw);
        const struct slot *slot = &segment->slots[index];
        if (slot->type != TYPE_NONE) {
            bit_set(slot_has_object(slot) ? known->live : known->hosts, index);
            live_count++;
            away_count += slot->role == SLOT_AWAY;
        }
    }
    if (segment->live[SEGMENT_SLOTS / 64] >> SEGMENT_SLOTS % 64)
        check_damage(check, known->page, "it has live bits beyond its last slot");
    if (segment->live_count != live_count)
        check_damage(check, known->page, "it counts %u objects, but has %u", segment->live_count, live_count);
    else if (segment->away_count != away_count)
        check_damage(check, known->page, "it counts %u slots that are away, but has %u", segment->away_count,
                     away_count);
    else if (segment->data_page && live_count == away_count)
        check_damage(check, known->page, "leaked: it has no objects, but keeps its data segment");
}

/* Returns whether its objects can be found. */
static bool check_segment(struct check *check, uint32_t page)
{
    struct slotted_page segment;
    if (!check_read(check, page_offset(page), &segment, sizeof segment))
        return false;
    uint32_t arena = check_arena_of(check, page);
    if (arena && segment.arena != arena)
        check_damage(check, page, "the segment's head does not name the arena");
    if (!has_proper_shape(&segment)) {
        check_damage(check, page, "the segment does not have the shape of %s",
                     segment.data_page ? "its size class" : "a spare");
        return false;
    }
    if (segment.data_page &&
        !check_claim(check, page, segment.data_page, segment.data_page_count, PAGE_DATA, page))
        return false;
    uint32_t data_arena = segment.data_page ? check_arena_of(check, segment.data_page) : 0;
    if (arena && data_arena && data_arena != arena)
        check_damage(check, page, "its data segment lies in another file");
    struct known_segment *known = map_add_new(&check->segments, page, sizeof *known);
    if (!known) {
        check_stop(check, fail_memory());
        return false;
    }
    known->page = page;
    check_slots(check, known, &segment);
    return true;
}

static void check_guests(struct check *check, uint32_t page)
{
    struct slotted_page segment;
    if (!check_read(check, page_offset(page), &segment, offsetof(struct slotted_page, slots)) ||
        !segment.away_count || !check_read(check, page_offset(page), &segment, sizeof segment))
        return;
    for (uint32_t index = 0; index < SEGMENT_SLOTS; index++) {
        const struct slot *slot = &segment.slots[index];
        uint64_t host = 0;
        enum lodging lodging = slot->type != TYPE_NONE && slot->role == SLOT_AWAY
                                   ? find_host(check, segment.arena, slot, &host)
                                   : LODGING_UNKNOWN;
        struct known_segment *known = lodging == LODGED ? map_at(&check->segments, page_at(host)) : NULL;
        if (lodging == NOT_LODGED || (known && !bit_test(known->hosts, slot_index(host))))
            check_damage(check, page, "slot %u is away, but has no host of its own", index);
        else if (known)
            bit_clear(known->hosts, slot_index(host));
    }
}

void check_segments(struct check *check)
{
    for (uint32_t page = 0; page < check->page_count; page++)
        if (kind_of(check, page) == PAGE_SLOTTED && !check_segment(check, page))
            set_mark(check, page, MARK_BROKEN);
    for (uint32_t page = 0; page < check->page_count; page++)
        if (map_get(&check->segments, page))
            check_guests(check, page);
    if (check->totals.damage) /* which may hide a guest */
        return;
    map_each (entry, &check->segments) {
        const struct known_segment *known = entry->value;
        uint32_t index = bits_find(known->hosts, 0, 256, true);
        if (index < 256)
            check_damage(check, known->page, "leaked: slot %u is the host of no object", index);
    }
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
    if (type->retired)
        check_damage(check, page, "slot %u has the layout that %s had before a migration", index,
                     type->layout->name);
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
        for (uint32_t index = 0; index < SEGMENT_SLOTS; index++) {
            if (!slot_has_object(&segment.slots[index]))
                continue;
            check_object_type(check, page, index, segment.slots[index]);
            if (segment.slots[index].type == TYPE_LARGE)
                check_large(check, page, &segment, index);
        }
    }
    for (uint32_t id = 0; check->census && id < check->type_end; id++) {
        const struct known_type *type = check_find_type(check, id);
        if (type && !type->retired && (type->objects || id >= TYPE_FIRST_STORED))
            check->census->type(check->census, type->layout->name, type->layout->size, type->objects,
                                type->bytes);
    }
}
