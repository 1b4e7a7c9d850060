/* Buddy maps, size classes and the pages of a B+tree, each against a model. */
#include "tests/unit/unit.h"

#include "bess/format/segment.h"
#include "bess/format/tree_page.h"

static bool block_free(const bool *used, uint32_t first, uint32_t size)
{
    return !memchr(used + first, true, size);
}

/* The first free block of an order whose buddy is not free too; EXTENT_PAGES if there is none. */
static uint32_t first_lone_block(const bool *used, uint32_t order)
{
    uint32_t size = 1U << order, first = 0;
    while (first < EXTENT_PAGES && (!block_free(used, first, size) || block_free(used, first ^ size, size)))
        first += size;
    return first;
}

static uint32_t model_take(bool *used, uint32_t count)
{
    for (uint32_t order = 0; order < BUDDY_ORDERS; order++) {
        uint32_t first = first_lone_block(used, order);
        if (1U << order >= count && first < EXTENT_PAGES) {
            memset(used + first, true, count);
            return first;
        }
    }
    return EXTENT_PAGES;
}

static void expect_same_map(const struct buddy *buddy, const bool *used)
{
    for (uint32_t page = 0; page < EXTENT_PAGES; page++)
        require(bit_test(buddy->used, page) == used[page]);
    uint32_t grade = BUDDY_ORDERS;
    while (grade > 0 && first_lone_block(used, grade - 1) == EXTENT_PAGES)
        grade--;
    require(buddy_grade(buddy) == grade);
}

START_TEST(the_buddy_map_takes_from_the_smallest_block_that_fits)
{
    uint64_t random = test_seed();
    struct buddy buddy = {{1}}; /* the extent's own map */
    bool used[EXTENT_PAGES] = {true};
    struct run held[EXTENT_PAGES];
    size_t held_count = 0;
    for (int round = 0; round < 20000; round++) {
        if (held_count && random_below(&random, 10) < (round / 1000 % 2 ? 7 : 2)) {
            struct run *run = &held[random_below(&random, held_count)];
            buddy_give(&buddy, run->first, run->count);
            memset(used + run->first, false, run->count);
            *run = held[--held_count];
        } else {
            uint32_t count = 1 + random_below(&random, 1U << random_below(&random, BUDDY_ORDERS)), first = 0;
            uint32_t wanted = model_take(used, count), order = buddy_order(count);
            require(1U << order >= count && 1U << order < 2 * count);
            bool taken = buddy_take(&buddy, count, &first);
            require(taken ? first == wanted : wanted == EXTENT_PAGES);
            if (taken)
                held[held_count++] = (struct run){first, count};
        }
        expect_same_map(&buddy, used);
    }
}

START_TEST(every_size_has_the_smallest_cell_that_holds_it)
{
    for (size_t size = 0; size <= BESS_OBJECT_MAX; size++) {
        uint32_t size_class = size_class_of(size);
        require(size_class < SIZE_CLASSES);
        size_t cell = segment_shape(size_class).cell_bytes;
        require(cell >= size && (size_class == 0 || segment_shape(size_class - 1).cell_bytes < size));
        require(cell - size <= 16 || 9 * (cell - size) <= cell);
    }
    ck_assert_uint_eq(size_class_of(BESS_OBJECT_MAX), SIZE_CLASSES - 1);
}

static struct slotted_page segment_of(uint32_t size_class)
{
    struct segment_shape shape = segment_shape(size_class);
    return (struct slotted_page){.data_page = 2 * EXTENT_PAGES - shape.page_count,
                                 .cell_bytes = shape.cell_bytes,
                                 .cell_count = shape.cell_count,
                                 .size_class = size_class,
                                 .data_page_count = shape.page_count};
}

START_TEST(every_shape_fits_its_slots_and_half_an_extent)
{
    for (uint32_t size_class = 0; size_class < SIZE_CLASSES; size_class++) {
        struct segment_shape shape = segment_shape(size_class);
        require(shape.cell_bytes % _Alignof(max_align_t) == 0);
        require(shape.cell_count >= 1 && shape.cell_count <= SEGMENT_SLOTS);
        require(buddy_order(shape.page_count) < BUDDY_ORDERS);
        struct slotted_page segment = segment_of(size_class);
        require(segment_sound(&segment));
        require(page_at(cell_offset(&segment, shape.cell_count) - 1) == 2 * EXTENT_PAGES - 1);

        struct slotted_page bad[] = {segment, segment, segment, segment, segment, segment, segment};
        bad[0].size_class = SIZE_CLASSES;
        bad[1].cell_bytes -= 16;
        bad[2].cell_count = SEGMENT_SLOTS + 1;
        bad[3].live_count = shape.cell_count + 1;
        bad[4].data_page_count--;
        bad[5].data_page++;
        bad[6].data_page = EXTENT_PAGES;
        for (size_t i = 0; i < COUNT_OF(bad); i++)
            require(!segment_sound(&bad[i]));
    }
}

START_TEST(cells_are_found_from_their_offsets_wherever_the_first_one_starts)
{
    for (uint32_t size_class = 0; size_class < SIZE_CLASSES; size_class++) {
        for (uint32_t page = 0; page < EXTENT_PAGES; page++) {
            struct slotted_page segment = segment_of(size_class);
            segment.first_cell = segment_first_cell(segment_shape(size_class), page);
            require(segment_sound(&segment));
            for (uint32_t i = 0; i < segment.cell_count; i++) {
                uint64_t offset = cell_offset(&segment, i);
                require(offset % _Alignof(max_align_t) == 0 && cell_index(&segment, offset) == i);
                require(cell_index(&segment, offset + segment.cell_bytes - 1) == i);
            }
            require(cell_index(&segment, cell_offset(&segment, 0) - 1) >= segment.cell_count);
            require(cell_index(&segment, cell_offset(&segment, segment.cell_count)) >= segment.cell_count);
        }
    }
}

START_TEST(slots_are_found_from_their_offsets)
{
    const uint32_t page = UINT32_MAX - EXTENT_PAGES;
    uint32_t found = 0;
    for (uint64_t offset = page_offset(page); page_at(offset) == page; offset++)
        if (is_slot_offset(offset))
            require(slot_index(offset) == found && slot_offset(page, found++) == offset);
    ck_assert_uint_eq(found, SEGMENT_SLOTS);
}

struct cell {
    size_t size;
    uint64_t value;
    uint8_t bytes[BESS_KEY_MAX + KEY_SLACK];
};

static struct key key_of(const struct cell *cell)
{
    return (struct key){cell->bytes, cell->size};
}

/* Keys share long prefixes, and what follows a key differs, as it does in a page. */
static void random_cell(uint64_t *random, size_t longest, struct cell *cell)
{
    static const uint8_t letters[] = {0, 1, 0x7f, 0x80, 0xff};
    cell->size = random_below(random, longest + 1);
    cell->value = random_next(random);
    memset(cell->bytes, 0x80, cell->size);
    for (uint64_t changes = random_below(random, 3); changes > 0; changes--)
        cell->bytes[random_below(random, cell->size + 1)] = letters[random_below(random, sizeof letters)];
    store64(cell->bytes + cell->size, random_next(random));
}

static int naive_compare(struct key a, struct key b)
{
    int order = memcmp(a.bytes, b.bytes, min64(a.size, b.size));
    if (!order)
        order = (int)a.size - (int)b.size;
    return (order > 0) - (order < 0);
}

START_TEST(keys_compare_as_by_memcmp)
{
    uint64_t random = test_seed();
    for (int round = 0; round < 300000; round++) {
        struct cell a, b;
        random_cell(&random, round % 16 ? 26 : BESS_KEY_MAX, &a);
        random_cell(&random, round % 16 ? 26 : BESS_KEY_MAX, &b);
        require(key_compare(key_of(&a), key_of(&b)) == naive_compare(key_of(&a), key_of(&b)));
    }
}

static struct {
    struct cell cells[TREE_PAGE_ROOM / TREE_CELL_OVERHEAD];
    uint32_t count;
    size_t used;
} model;

static void expect_cells(const struct tree_page *page, uint32_t first)
{
    require(tree_page_sound(page) && page->count == model.count - first);
    for (uint32_t i = 0; i < page->count; i++) {
        require(naive_compare(tree_page_key(page, i), key_of(&model.cells[first + i])) == 0);
        require(tree_page_value(page, i) == model.cells[first + i].value);
    }
}

static void put_in_both(struct tree_page *page, const struct cell *cell)
{
    uint32_t at = 0;
    while (at < model.count && naive_compare(key_of(&model.cells[at]), key_of(cell)) < 0)
        at++;
    bool equal;
    require(tree_page_search(page, key_of(cell), &equal) == at);
    require(equal == (at < model.count && naive_compare(key_of(&model.cells[at]), key_of(cell)) == 0));
    if (equal) {
        tree_page_set_value(page, at, model.cells[at].value = cell->value);
        return;
    }
    bool fits = model.used + cell->size + TREE_CELL_OVERHEAD <= TREE_PAGE_ROOM;
    require(tree_page_insert(page, at, key_of(cell), cell->value) == fits);
    if (!fits)
        return;
    memmove(&model.cells[at + 1], &model.cells[at], (model.count++ - at) * sizeof *cell);
    model.cells[at] = *cell;
    model.used += cell->size + TREE_CELL_OVERHEAD;
}

static void remove_from_both(struct tree_page *page, uint32_t at)
{
    tree_page_remove(page, at);
    model.used -= model.cells[at].size + TREE_CELL_OVERHEAD;
    memmove(&model.cells[at], &model.cells[at + 1], (--model.count - at) * sizeof *model.cells);
}

START_TEST(a_tree_page_is_a_sorted_list_that_uses_all_its_room)
{
    const size_t longest[] = {12, 100, BESS_KEY_MAX};
    uint64_t random = test_seed();
    static struct tree_page page, right;
    memset(&model, 0, sizeof model);
    tree_page_init(&page, 0);
    for (int round = 0; round < 5000; round++) {
        struct cell cell;
        random_cell(&random, longest[_i], &cell);
        if (model.count && random_below(&random, 10) < (round / 1000 % 2 ? 6 : 2))
            remove_from_both(&page, random_below(&random, model.count));
        else
            put_in_both(&page, &cell);
        require(tree_page_used(&page) == model.used);
        expect_cells(&page, 0);

        uint32_t first = random_below(&random, model.count + 1);
        tree_page_init(&right, 0);
        tree_page_append(&right, &page, first);
        expect_cells(&right, first);
    }
}

START_TEST(a_tree_page_whose_cells_stray_is_unsound)
{
    static struct tree_page page;
    const uint8_t bytes[4 + KEY_SLACK] = "key";
    require(tree_page_sound(&page) && tree_page_insert(&page, 0, (struct key){bytes, 3}, 1));
    struct tree_page bad[] = {page, page, page, page, page, page, {.level = 1}};
    bad[0].count = TREE_PAGE_ROOM / 2;
    bad[1].heap_bytes = PAGE_BYTES;
    bad[2].gap_bytes = 1;
    bad[3].offsets[0] = PAGE_BYTES - 1;
    bad[4].offsets[0] = 8;
    store16((uint8_t *)&bad[5] + page.offsets[0], 4);
    bad[5].heap_bytes++;
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        ck_assert_msg(!tree_page_sound(&bad[i]), "page %zu passed", i);
}

void add_tests(TCase *tests)
{
    tcase_add_test(tests, the_buddy_map_takes_from_the_smallest_block_that_fits);
    tcase_add_test(tests, every_size_has_the_smallest_cell_that_holds_it);
    tcase_add_test(tests, every_shape_fits_its_slots_and_half_an_extent);
    tcase_add_test(tests, cells_are_found_from_their_offsets_wherever_the_first_one_starts);
    tcase_add_test(tests, slots_are_found_from_their_offsets);
    tcase_add_test(tests, keys_compare_as_by_memcmp);
    tcase_add_loop_test(tests, a_tree_page_is_a_sorted_list_that_uses_all_its_room, 0, 3);
    tcase_add_test(tests, a_tree_page_whose_cells_stray_is_unsound);
}
