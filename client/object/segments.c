#include "client/object/segments.h"

#include "client/map/ranges.h"
#include "client/map/twins.h"
#include "client/object/layout.h"
#include "client/object/space.h"

static int relist(bess_db *db, uint32_t number, const struct slotted_page *segment, uint32_t old_list)
{
    uint32_t list = segment_list(segment);
    if (list == old_list)
        return BESS_OK;
    int rc;
    struct arena_page *arena = arena_edit(db, segment->arena, &rc);
    if (arena && old_list != NO_LIST)
        rc = chain_remove(db, &arena->lists[old_list], number);
    if (arena && !rc && list != NO_LIST)
        rc = chain_push(db, &arena->lists[list], number);
    return rc;
}

static int add_slotted_page(bess_db *db, struct wish wish, uint32_t *number)
{
    int rc = space_take_near(db, wish.arena, wish.near ? wish.near : wish.arena, 1, PAGE_SLOTTED, 0, number);
    struct slotted_page *segment = rc ? NULL : page_edit(db, *number, &rc);
    if (!segment)
        return rc;
    memset(segment, 0, sizeof *segment);
    segment->arena = wish.arena;
    for (size_t i = 0; i < SEGMENT_SLOTS; i++)
        segment->slots[i].data = object_grave(db, TYPE_NONE);
    return BESS_OK;
}

/* To the slotted page *number, which is on the list `from`, or else to a new one. */
static int add_data_segment(bess_db *db, struct wish wish, uint32_t size_class, uint32_t from,
                            uint32_t *number)
{
    from = *number ? from : NO_LIST;
    int rc = *number ? BESS_OK : add_slotted_page(db, wish, number);
    struct slotted_page *segment = rc ? NULL : segment_edit(db, *number, &rc);
    if (!segment)
        return rc;
    if (segment->data_page || segment->arena != wish.arena)
        return fail_page(db, *number);
    struct segment_shape shape = segment_shape(size_class);
    rc = space_take_near(db, wish.arena, wish.near ? wish.near : wish.arena, shape.page_count, PAGE_DATA,
                         *number, &segment->data_page);
    if (rc)
        return rc;
    segment->cell_bytes = shape.cell_bytes;
    segment->first_cell = (uint16_t)segment_first_cell(shape, *number);
    segment->cell_count = (uint16_t)shape.cell_count;
    segment->size_class = (uint16_t)size_class;
    segment->data_page_count = (uint16_t)shape.page_count;
    rc = relist(db, *number, segment, from);

    /* The new objects are about to be written: fetch their pages in one go, not one by one. */
    struct run first_pages = {segment->data_page, min32(shape.page_count, db->cache_pages / 8)};
    if (!rc)
        (void)pages_guess(db, first_pages, LOCK_EXCLUSIVE);
    return rc;
}

int segment_add_empty(bess_db *db, uint32_t arena_number, uint32_t size_class, uint32_t *number)
{
    int rc;
    const struct arena_page *arena = arena_edit(db, arena_number, &rc);
    if (!arena)
        return rc;
    *number = arena->spares;
    return add_data_segment(db, (struct wish){arena_number, 0}, size_class, SPARE_LIST, number);
}

/* The cells of slots that are away are wasted, so at least half must be free. */
static bool suits(const struct slotted_page *vacated, uint32_t size_class)
{
    uint32_t cell_count = segment_shape(size_class).cell_count, taken = 0;
    for (uint32_t i = 0; i < cell_count; i++)
        taken += bit_test(vacated->live, i);
    return 2 * taken <= cell_count;
}

static int add_segment(bess_db *db, struct wish wish, uint32_t size_class, uint32_t *number)
{
    int rc;
    const struct arena_page *arena = arena_edit(db, wish.arena, &rc);
    const struct slotted_page *vacated =
        arena && arena->vacated ? segment_edit(db, arena->vacated, &rc) : NULL;
    if (!arena || rc)
        return rc;
    uint32_t from = vacated && suits(vacated, size_class) ? VACATED_LIST : SPARE_LIST;
    *number = arena->lists[from];
    return add_data_segment(db, wish, size_class, from, number);
}

/* The nearest segment with room whose slots are in the same extent. If there is none, sets *may_add. */
static int find_near(bess_db *db, uint32_t near, uint32_t size_class, uint32_t *number, bool *may_add)
{
    int rc;
    const struct map_page *map = page_read(db, map_page_of(near), &rc);
    for (uint32_t step = 0; map && !rc && step < 2 * EXTENT_PAGES; step++) {
        uint32_t page = step % 2 ? near + (step + 1) / 2 : near - step / 2;
        if (extent_of(page) != extent_of(near) || map->kinds[page % EXTENT_PAGES] != PAGE_SLOTTED)
            continue;
        const struct slotted_page *segment = page_read(db, page, &rc);
        if (segment && segment_has_room(segment, size_class)) {
            *number = page;
            return BESS_OK;
        }
    }
    *may_add = map && buddy_grade(&map->buddy) > buddy_order(segment_shape(size_class).page_count);
    return rc;
}

int segment_find(bess_db *db, struct wish wish, uint32_t size_class, uint32_t *number)
{
    bool may_add_near = false;
    *number = 0;
    int rc = wish.near ? find_near(db, wish.near, size_class, number, &may_add_near) : BESS_OK;
    const struct arena_page *arena = rc || *number ? NULL : arena_read(db, wish.arena, &rc);
    if (!arena)
        return rc;
    *number = may_add_near ? 0 : arena->segments[size_class];
    return *number ? BESS_OK : add_segment(db, wish, size_class, number);
}

/* Describes a cell that is to have `size` bytes, once all that says where it is has been checked. */
static int locate(bess_db *db, uint32_t number, const struct slotted_page *segment, uint32_t index,
                  size_t size, struct cell *cell)
{
    if (!segment_sound(segment) || index >= segment->cell_count || size_class_of(size) != segment->size_class)
        return fail_page(db, number);
    uint64_t object = slot_offset(number, index), data = cell_offset(segment, index);
    *cell = (struct cell){object, data, (void *)open_at(db, object)};
    uint32_t first = page_at(data), last = page_at(data + max64(size, 1) - 1);
    return layout_expect(db, (struct run){first, last - first + 1}, PAGE_DATA);
}

int cell_take(bess_db *db, uint32_t number, size_t size, struct cell *cell)
{
    int rc;
    struct slotted_page *segment = segment_edit(db, number, &rc);
    if (!segment)
        return rc;
    uint32_t index = segment_free_slot(segment);
    rc = locate(db, number, segment, index, size, cell);
    if (!rc)
        rc = range_zero(db, cell->data, size);
    if (rc)
        return rc;
    bit_set(segment->live, index);
    segment->live_count++;
    return relist(db, number, segment, FIRST_SEGMENT_LIST + (uint32_t)segment->size_class);
}

int cell_take_back(bess_db *db, uint64_t object, size_t size, struct cell *cell)
{
    int rc;
    struct slotted_page *segment = segment_edit(db, page_at(object), &rc);
    if (!segment)
        return rc;
    rc = locate(db, page_at(object), segment, slot_index(object), size, cell);
    if (!rc)
        rc = range_zero(db, cell->data, size);
    if (rc)
        return rc;
    cell->slot->role = SLOT_HOME;
    segment->away_count--;
    return BESS_OK;
}

static int find_host(bess_db *db, uint64_t object, const struct slot *slot, struct cell *cell)
{
    uint64_t data = guarded_offset(db, (const void *)slot->data);
    int rc = BESS_OK;
    enum page_kind kind;
    const struct slotted_page *segment =
        in_database(db, data) ? layout_segment(db, page_at(data), &kind, &rc) : NULL;
    if (!segment)
        return rc ? rc : fail_page(db, page_at(object));
    uint32_t number = page_at((uint64_t)((const uint8_t *)segment - open_at(db, 0)));
    rc = locate(db, number, segment, cell_index(segment, data), slot->size, cell);
    if (!rc && (cell->data != data || cell->slot->role != SLOT_HOST || cell->slot->type != slot->type ||
                cell->slot->size != slot->size))
        rc = fail_page(db, page_at(object));
    return rc;
}

int cell_find(bess_db *db, uint64_t object, struct cell *cell)
{
    int rc;
    const struct slotted_page *segment = page_read(db, page_at(object), &rc);
    if (!segment)
        return rc;
    const struct slot *slot = &segment->slots[slot_index(object)];
    return slot->role == SLOT_AWAY
               ? find_host(db, object, slot, cell)
               : locate(db, page_at(object), segment, slot_index(object), slot->size, cell);
}

int cell_edit(bess_db *db, uint64_t object, struct cell *cell)
{
    int rc;
    if (segment_edit(db, page_at(object), &rc))
        rc = cell_find(db, object, cell);
    if (!rc && cell->object != object)
        (void)page_edit(db, page_at(cell->object), &rc);
    return rc;
}

int cell_clear(bess_db *db, const struct cell *cell)
{
    return range_zero(db, cell->data, cell->slot->size);
}

static int free_data_segment(bess_db *db, struct slotted_page *segment)
{
    struct run data = {segment->data_page, segment->data_page_count};
    segment->data_page = segment->cell_bytes = 0;
    segment->cell_count = segment->size_class = segment->data_page_count = segment->first_cell = 0;
    int rc = layout_expect(db, data, PAGE_DATA);
    return rc ? rc : space_give(db, data);
}

static int leave(bess_db *db, uint64_t object, bool frees)
{
    int rc;
    uint32_t number = page_at(object), index = slot_index(object);
    struct slotted_page *segment = page_edit(db, number, &rc);
    if (!segment)
        return rc;
    if (!segment->live_count || (segment->data_page && !segment_sound(segment)))
        return fail_page(db, number);
    uint32_t old_list = segment_list(segment);
    struct slot *slot = &segment->slots[index];
    if (frees) {
        segment->away_count = (uint16_t)(segment->away_count - (slot->role == SLOT_AWAY));
        segment->live_count--;
        bit_clear(segment->live, index);
        uint64_t grave = slot->role == SLOT_HOST ? slot->data : object_grave(db, slot->type);
        *slot = (struct slot){.data = grave, .reuse = slot->reuse};
    } else {
        segment->away_count++;
        slot->role = SLOT_AWAY;
    }
    if (segment->data_page && !segment_cells_used(segment))
        rc = free_data_segment(db, segment);
    return rc ? rc : relist(db, number, segment, old_list);
}

int slot_free(bess_db *db, uint64_t object)
{
    return leave(db, object, true);
}

int slot_send_away(bess_db *db, uint64_t object)
{
    return leave(db, object, false);
}
