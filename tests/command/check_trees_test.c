/* Damage to B+trees and to the catalog. */
#include "tests/command/plant.h"

static struct tree_page *edit_node(const struct site *site, uint32_t page)
{
    return edit_page(site, page);
}

static uint8_t *edit_key(const struct site *site, uint32_t page, uint32_t index)
{
    return (uint8_t *)tree_page_key(edit_node(site, page), index).bytes;
}

static size_t number_bytes_in(enum catalog_section section)
{
    return section == CATALOG_TYPE ? 4 : section == CATALOG_ROOT_OF ? 8 : 0;
}

static uint32_t put_entry(const struct site *site, enum catalog_section section, uint64_t number,
                          const char *name, uint64_t value)
{
    struct catalog_key buffer = {0};
    struct key key = catalog_key(&buffer, section, number, number_bytes_in(section), name);
    expect_ok(tree_put(site->db, CATALOG_PAGE, key, value));
    return CATALOG_PAGE;
}

static uint32_t remove_entry(const struct site *site, enum catalog_section section, uint64_t number,
                             const char *name)
{
    struct catalog_key buffer = {0};
    struct key key = catalog_key(&buffer, section, number, number_bytes_in(section), name);
    bool found = false;
    expect_ok(tree_delete(site->db, CATALOG_PAGE, key, &found));
    require(found);
    return CATALOG_PAGE;
}

static uint32_t add_root(const struct site *site, uint64_t object)
{
    put_entry(site, CATALOG_ROOT_OF, object, "added", 0);
    return put_entry(site, CATALOG_ROOT, 0, "added", object);
}

enum { ITEM_PARTS = TYPE_FIRST_STORED << 16 };

static uint32_t unsound_leaf(const struct site *site)
{
    edit_node(site, site->leaves[0])->count = 5000;
    return site->leaves[0];
}

static uint32_t overlapping_cells(const struct site *site)
{
    struct tree_page *leaf = edit_node(site, site->leaves[0]);
    leaf->offsets[1] = leaf->offsets[0];
    return site->leaves[0];
}

static uint32_t keys_out_of_order(const struct site *site)
{
    edit_key(site, site->leaves[0], 2)[0] = '9';
    return site->leaves[0];
}

static uint32_t key_below_separator(const struct site *site)
{
    edit_key(site, site->leaves[1], 0)[0] = ' ';
    return site->leaves[1];
}

static uint32_t key_above_separator(const struct site *site)
{
    edit_key(site, site->leaves[0], edit_node(site, site->leaves[0])->count - 1U)[0] = '9';
    return site->leaves[0];
}

static uint32_t branch_unlike_separator(const struct site *site)
{
    uint32_t second = (uint32_t)tree_page_value(edit_node(site, site->root), 1);
    edit_key(site, second, 0)[0] = ' ';
    return second;
}

static uint32_t wrong_level(const struct site *site)
{
    edit_node(site, site->branch)->level = 0;
    return site->branch;
}

static uint32_t too_deep(const struct site *site)
{
    edit_node(site, site->root)->level = TREE_DEPTH_MAX;
    return site->root;
}

static uint32_t child_twice(const struct site *site)
{
    tree_page_set_value(edit_node(site, site->branch), 1, site->leaves[0]);
    return site->branch;
}

static uint32_t tree_in_a_circle(const struct site *site)
{
    tree_page_set_value(edit_node(site, site->branch), 1, site->root);
    return site->branch;
}

static uint32_t child_of_another_kind(const struct site *site)
{
    tree_page_set_value(edit_node(site, site->branch), 1, site->data);
    return site->branch;
}

static uint32_t child_beyond_32_bits(const struct site *site)
{
    tree_page_set_value(edit_node(site, site->branch), 1, site->leaves[1] | UINT64_C(1) << 32);
    return site->branch;
}

static uint32_t wrong_index_owner(const struct site *site)
{
    edit_map(site, site->leaves[0])->owners[site->leaves[0] % EXTENT_PAGES] = CATALOG_PAGE;
    return map_page_of(site->leaves[0]);
}

static uint32_t entry_to_no_slot(const struct site *site)
{
    tree_page_set_value(edit_node(site, site->leaves[1]), 0, page_offset(site->data));
    return site->leaves[1];
}

static uint32_t unsound_catalog(const struct site *site)
{
    edit_node(site, CATALOG_PAGE)->heap_bytes++;
    return CATALOG_PAGE;
}

static uint32_t unknown_section(const struct site *site)
{
    return put_entry(site, 'z', 0, "name", 1);
}

static uint32_t entry_without_name(const struct site *site)
{
    return put_entry(site, CATALOG_ROOT, 0, "", site->first);
}

static uint32_t index_without_entry(const struct site *site)
{
    remove_entry(site, CATALOG_INDEX, 0, "items");
    return site->root;
}

static uint32_t indexes_with_one_root(const struct site *site)
{
    return put_entry(site, CATALOG_INDEX, 0, "other", site->root);
}

static uint32_t root_without_reverse(const struct site *site)
{
    return remove_entry(site, CATALOG_ROOT_OF, site->first, "first");
}

static uint32_t reverse_without_root(const struct site *site)
{
    return put_entry(site, CATALOG_ROOT_OF, site->blobs, "first", 0);
}

static uint32_t root_not_named(const struct site *site)
{
    edit_segment(site, site->full)->slots[0].named = 0;
    return site->full;
}

static uint32_t root_to_deleted_object(const struct site *site)
{
    return add_root(site, slot_offset(site->spare, 0));
}

static uint32_t root_to_no_slot(const struct site *site)
{
    return add_root(site, UINT64_MAX);
}

static uint32_t too_many_types(const struct site *site)
{
    ((struct header_page *)edit_page(site, HEADER_PAGE))->type_count++;
    return HEADER_PAGE;
}

static uint32_t too_few_types(const struct site *site)
{
    ((struct header_page *)edit_page(site, HEADER_PAGE))->type_count--;
    return HEADER_PAGE;
}

static uint32_t type_without_name(const struct site *site)
{
    return remove_entry(site, CATALOG_TYPE_NAME, 0, "item");
}

static uint32_t name_of_another_type(const struct site *site)
{
    return put_entry(site, CATALOG_TYPE_NAME, 0, "other", TYPE_FIRST_STORED);
}

static uint32_t type_with_taken_number(const struct site *site)
{
    return put_entry(site, CATALOG_TYPE, TYPE_REF << 16, "other", 8);
}

static uint32_t type_without_size(const struct site *site)
{
    return put_entry(site, CATALOG_TYPE, ITEM_PARTS, "item", UINT64_C(3) << 32);
}

static uint32_t field_missing(const struct site *site)
{
    return remove_entry(site, CATALOG_TYPE, ITEM_PARTS + 3, "others");
}

static uint32_t field_too_many(const struct site *site)
{
    return put_entry(site, CATALOG_TYPE, ITEM_PARTS + 4, "extra", 0);
}

static uint32_t field_outside_type(const struct site *site)
{
    return put_entry(site, CATALOG_TYPE, ITEM_PARTS + 1, "number", 4000);
}

static const struct damage damages[] = {
    {unsound_leaf, "do not make a page of a tree", 1},
    {overlapping_cells, "do not make a page of a tree", 1},
    {keys_out_of_order, "keys 2 and 3 are out of order", 1},
    {key_below_separator, "below its separator", 1},
    {key_above_separator, "below the next separator", 1},
    {branch_unlike_separator, "first key is not its separator", 1},
    {wrong_level, "it has level 0, but its parent", 1},
    {too_deep, "which no tree reaches", 1},
    {child_twice, "owned twice", 1},
    {tree_in_a_circle, "owned twice", 1},
    {child_of_another_kind, "as an index page, but that is a data page", 1},
    {child_beyond_32_bits, "does not have", 1},
    {wrong_index_owner, "the owner 3", 1},
    {entry_to_no_slot, "an entry of index \"items\"", 1},
    {unsound_catalog, "do not make a page of a tree", 1},
    {unknown_section, "unknown section", 1},
    {entry_without_name, "no proper name", 1},
    {index_without_entry, "leaked", 0},
    {indexes_with_one_root, "owned twice", 1},
    {root_without_reverse, "root \"first\" has no reverse", 1},
    {reverse_without_root, "matches no root", 1},
    {root_not_named, "not marked as named", 1},
    {root_to_deleted_object, "leads to a deleted object", 1},
    {root_to_no_slot, "leads to no slot", 1},
    {too_many_types, "counts 2 types, but the catalog has 1", 1},
    {too_few_types, "leaves out item", 1},
    {type_without_name, "cannot be found by its name", 1},
    {name_of_another_type, "the name other leads to type 16", 1},
    {type_with_taken_number, "which is taken", 1},
    {type_without_size, "cannot have 0 bytes", 1},
    {field_missing, "has 2 of its 3 fields", 1},
    {field_too_many, "has no place", 1},
    {field_outside_type, "field \"number\" of item lies outside", 1},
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
