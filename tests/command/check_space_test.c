/* Damage to the header, maps, lists, slots and links. */
#include "tests/command/plant.h"

#include "client/object/space.h"

static struct header_page *edit_header(const struct site *site)
{
    return edit_page(site, HEADER_PAGE);
}

static struct arena_page *edit_arena(const struct site *site)
{
    return edit_page(site, FIRST_ARENA_PAGE);
}

static struct slot *free_slot(const struct site *site)
{
    return &edit_segment(site, site->partial)->slots[SEGMENT_SLOTS - 1];
}

static uint32_t set_link(const struct site *site, uint64_t offset)
{
    item *first = edit_page(site, site->data);
    first->others[1] = (void *)guarded_at(site->db, offset);
    return site->data;
}

static uint32_t leak(const struct site *site, enum page_kind kind, uint32_t count, uint32_t owner)
{
    uint32_t first = 0;
    expect_ok(space_take(site->db, FIRST_ARENA_PAGE, count, kind, owner, &first));
    return first;
}

static uint32_t too_many_extents(const struct site *site)
{
    edit_header(site)->extent_count++;
    return HEADER_PAGE;
}

static uint32_t too_few_extents(const struct site *site)
{
    edit_header(site)->extent_count--;
    return HEADER_PAGE;
}

static uint32_t blank_map(const struct site *site)
{
    memset(edit_map(site, site->listed_map), 0, PAGE_BYTES);
    return site->listed_map;
}

static uint32_t map_without_arena(const struct site *site)
{
    edit_map(site, site->listed_map)->arena = 7;
    return site->listed_map;
}

static uint32_t unknown_kind(const struct site *site)
{
    edit_map(site, site->free_page)->kinds[site->free_page % EXTENT_PAGES] = 200;
    return site->listed_map;
}

static uint32_t fixed_page_freed(const struct site *site)
{
    edit_map(site, 0)->kinds[CATALOG_PAGE] = PAGE_FREE;
    return 0;
}

static uint32_t used_page_free_in_buddy(const struct site *site)
{
    bit_clear(edit_map(site, site->data)->buddy.used, site->data);
    return 0;
}

static uint32_t free_page_used_in_buddy(const struct site *site)
{
    bit_set(edit_map(site, site->free_page)->buddy.used, site->free_page % EXTENT_PAGES);
    return site->listed_map;
}

static uint32_t free_page_with_owner(const struct site *site)
{
    edit_map(site, site->free_page)->owners[site->free_page % EXTENT_PAGES] = 9;
    return site->listed_map;
}

static uint32_t wrong_data_owner(const struct site *site)
{
    edit_map(site, site->data)->owners[site->data] = site->partial;
    return 0;
}

static uint32_t data_given_away(const struct site *site)
{
    expect_ok(space_give(site->db, (struct run){site->data, 1}));
    return site->full;
}

static uint32_t data_owned_twice(const struct site *site)
{
    edit_segment(site, site->partial)->data_page = site->data;
    return site->partial;
}

static uint32_t data_beyond_the_end(const struct site *site)
{
    edit_segment(site, site->partial)->data_page = 1000 * EXTENT_PAGES + 2;
    return site->partial;
}

static uint32_t leaked_data(const struct site *site)
{
    return leak(site, PAGE_DATA, 4, site->full);
}

static uint32_t leaked_index_page(const struct site *site)
{
    return leak(site, PAGE_INDEX, 1, site->root);
}

static uint32_t extent_off_its_list(const struct site *site)
{
    memset(edit_arena(site)->extents, 0, sizeof(uint32_t[BUDDY_ORDERS]));
    return site->listed_map;
}

static uint32_t segment_off_its_list(const struct site *site)
{
    edit_arena(site)->segments[size_class_of(sizeof(item))] = 0;
    return site->partial;
}

static uint32_t spare_off_its_list(const struct site *site)
{
    edit_arena(site)->spares = 0;
    return site->spare;
}

static uint32_t stranger_on_a_list(const struct site *site)
{
    edit_arena(site)->segments[50] = site->partial;
    return FIRST_ARENA_PAGE;
}

static uint32_t list_beyond_the_end(const struct site *site)
{
    edit_segment(site, site->spare)->chain.next = UINT32_MAX;
    return site->spare;
}

static uint32_t list_in_a_circle(const struct site *site)
{
    edit_segment(site, site->spare)->chain.next = site->spare;
    return site->spare;
}

static uint32_t wrong_back_link(const struct site *site)
{
    edit_segment(site, site->spare)->chain.previous = site->full;
    return site->spare;
}

static uint32_t full_segment_chained(const struct site *site)
{
    edit_segment(site, site->full)->chain.next = site->partial;
    return site->full;
}

static uint32_t segment_without_arena(const struct site *site)
{
    edit_segment(site, site->full)->arena = 0;
    return site->full;
}

static uint32_t wrong_cell_size(const struct site *site)
{
    edit_segment(site, site->full)->cell_bytes = 0;
    return site->full;
}

static uint32_t cells_beyond_data(const struct site *site)
{
    edit_segment(site, site->full)->first_cell = PAGE_BYTES;
    return site->full;
}

static uint32_t spare_with_cells(const struct site *site)
{
    edit_segment(site, site->spare)->cell_count = 1;
    return site->spare;
}

static uint32_t wrong_live_count(const struct site *site)
{
    edit_segment(site, site->partial)->live_count++;
    return site->partial;
}

static uint32_t live_bit_lost(const struct site *site)
{
    bit_clear(edit_segment(site, site->full)->live, 7);
    return site->full;
}

static uint32_t live_bit_on_free_slot(const struct site *site)
{
    bit_set(edit_segment(site, site->partial)->live, SEGMENT_SLOTS - 1);
    return site->partial;
}

static uint32_t live_bit_beyond_slots(const struct site *site)
{
    bit_set(edit_segment(site, site->full)->live, SEGMENT_SLOTS);
    return site->full;
}

static uint32_t empty_segment_with_data(const struct site *site)
{
    struct slotted_page *segment = edit_segment(site, site->partial);
    for (size_t i = 0; i < SEGMENT_SLOTS; i++)
        segment->slots[i] = *free_slot(site);
    memset(segment->live, 0, sizeof segment->live);
    segment->live_count = 0;
    return site->partial;
}

static uint32_t object_in_a_spare(const struct site *site)
{
    edit_segment(site, site->spare)->slots[5].type = TYPE_BYTE;
    bit_set(edit_segment(site, site->spare)->live, 5);
    return site->spare;
}

static uint32_t wrong_data_address(const struct site *site)
{
    edit_segment(site, site->full)->slots[3].data += 32;
    return site->full;
}

static uint32_t no_grave(const struct site *site)
{
    free_slot(site)->data += 8;
    return site->partial;
}

static uint32_t free_slot_with_size(const struct site *site)
{
    free_slot(site)->size = 1;
    return site->partial;
}

static uint32_t size_outside_class(const struct site *site)
{
    edit_segment(site, site->full)->slots[3].size = 1000 * sizeof(item);
    return site->full;
}

static uint32_t size_not_of_type(const struct site *site)
{
    edit_segment(site, site->full)->slots[3].size = sizeof(item) - 1;
    return site->full;
}

static uint32_t unknown_type(const struct site *site)
{
    edit_segment(site, site->full)->slots[3].type = 999;
    return site->full;
}

static uint32_t link_to_data(const struct site *site)
{
    return set_link(site, page_offset(site->data) + 64);
}

static uint32_t link_into_a_slot(const struct site *site)
{
    return set_link(site, site->first + 8);
}

static uint32_t link_outside(const struct site *site)
{
    return set_link(site, -page_offset(1));
}

static uint32_t bad_link_in_unreachable_array(const struct site *site)
{
    BESS_REF(void *) array = bess_new_array(site->db, &bess_ref_type, 2000);
    (*array)[1999] = site->db;
    return page_at(guarded_offset(site->db, &(*array)[1999]));
}

static const struct damage damages[] = {
    {too_many_extents, "but the file has", 1},
    {too_few_extents, "is in use", 1},
    {blank_map, "is blank", 1},
    {map_without_arena, "does not name the arena", 1},
    {unknown_kind, "kind 200", 1},
    {fixed_page_freed, "gives page 3 kind 0", 1},
    {used_page_free_in_buddy, "free, but it is a data page", 1},
    {free_page_used_in_buddy, "in use, but it is free", 0},
    {free_page_with_owner, "an owner", 1},
    {wrong_data_owner, "the owner", 1},
    {data_given_away, "as a data page, but that is free", 1},
    {data_owned_twice, "owned twice", 1},
    {data_beyond_the_end, "does not have", 1},
    {leaked_data, "leaked: it is a data page", 1},
    {leaked_index_page, "leaked: it is an index page", 1},
    {extent_off_its_list, "missing from the list of extents", 0},
    {segment_off_its_list, "missing from the list of segments", 0},
    {spare_off_its_list, "missing from the list of spares", 1},
    {stranger_on_a_list, "does not belong on it", 1},
    {list_beyond_the_end, "does not belong on it", 1},
    {list_in_a_circle, "passed already", 1},
    {wrong_back_link, "links back", 1},
    {full_segment_chained, "belongs on no list", 1},
    {segment_without_arena, "does not name the arena", 1},
    {wrong_cell_size, "shape of its size class", 1},
    {cells_beyond_data, "shape of its size class", 1},
    {spare_with_cells, "shape of a spare", 1},
    {wrong_live_count, "objects, but has", 1},
    {live_bit_lost, "slot 7 is in use, but lacks its live bit", 1},
    {live_bit_on_free_slot, "is free, but has its live bit", 1},
    {live_bit_beyond_slots, "beyond its last slot", 1},
    {empty_segment_with_data, "keeps its data segment", 0},
    {object_in_a_spare, "slot 5 is in use, but has no cell", 2},
    {wrong_data_address, "slot 3 does not hold the address", 1},
    {no_grave, "does not point at a grave", 1},
    {free_slot_with_size, "has a size or a name", 1},
    {size_outside_class, "outside its segment's size class", 1},
    {size_not_of_type, "no whole number of item", 1},
    {unknown_type, "type 999, which the catalog lacks", 1},
    {link_to_data, "field \"others\" of the item in slot 0", 1},
    {link_into_a_slot, "no reference", 1},
    {link_outside, "no reference", 1},
    {bad_link_in_unreachable_array, "field \"ref\" of the bess_ref", 1},
};

START_TEST(planted_damage_is_found)
{
    expect_damage_found(&damages[_i]);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, planted_damage_is_found, 0, COUNT_OF(damages));
}
