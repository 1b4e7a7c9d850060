/* The map, the array of numbers, lock sets, the DPT and the DCT. */
#include "tests/unit/unit.h"

#include "bess/base/error.h"
#include "bess/base/numbers.h"
#include "recovery/dct.h"
#include "recovery/dpt.h"

/* A small table wraps round often; a large one grows often. */
START_TEST(the_map_matches_an_array)
{
    enum { KEYS_MAX = 3000 };
    const size_t key_count = _i ? KEYS_MAX : 8;
    uint64_t random = test_seed(), keys[KEYS_MAX];
    for (int life = 0; life < (_i ? 1 : 200); life++) {
        char *values[KEYS_MAX] = {0}, targets[100];
        for (size_t i = 0; i < key_count; i++)
            keys[i] = i % 2 ? random_next(&random) << 16 | i : i;
        struct map map = {0};
        for (size_t round = 0; round < 30 * key_count; round++) {
            size_t i = random_below(&random, key_count), other = random_below(&random, key_count);
            char *value = random_below(&random, 3) ? &targets[random_below(&random, sizeof targets)] : NULL;
            if (!value)
                map_remove(&map, keys[i]);
            else if (values[i] && round % 2)
                map_replace(&map, keys[i], value);
            else
                expect_ok(map_put(&map, keys[i], value));
            values[i] = value;
            require(map_get(&map, keys[i]) == value && map_get(&map, keys[other]) == values[other]);
        }
        size_t visited = 0;
        map_each (entry, &map) {
            require(values[entry->key & 0xffff] == entry->value);
            values[entry->key & 0xffff] = NULL;
            visited++;
        }
        require(visited == map.count && all_zero((const uint8_t *)values, sizeof values));
        map_free(&map, 0);
        require(!map_get(&map, 0) && !map_next(&map, NULL));
    }
}

static int compare_numbers(const void *a, const void *b)
{
    return (load64(a) > load64(b)) - (load64(a) < load64(b));
}

START_TEST(numbers_sort_as_by_qsort)
{
    uint64_t random = test_seed(), wanted[300];
    for (size_t count = 0; count <= COUNT_OF(wanted); count++) {
        struct numbers numbers = {0};
        for (size_t i = 0; i < count; i++) {
            wanted[i] = random_below(&random, count % 2 ? 10 : UINT64_MAX);
            expect_ok(numbers_add(&numbers, wanted[i]));
        }
        expect_ok(numbers_reserve(&numbers, 3 * count));
        require(numbers.count == count && numbers.capacity >= 4 * count);
        numbers_sort(&numbers);
        qsort(wanted, count, sizeof *wanted, compare_numbers);
        for (size_t i = 0; i < count; i++)
            require(numbers.items[i] == wanted[i]);
        numbers_free(&numbers);
    }
}

START_TEST(the_dpt_keeps_the_earliest_redo_lsn_and_the_order_of_entry)
{
    struct dpt dpt;
    dpt_init(&dpt);
    ck_assert_uint_eq(dpt_redo_lsn(&dpt, 900), 900);
    struct dpt_entry *seven = dpt_enter(&dpt, 7, 200), *three = dpt_enter(&dpt, 3, 300);
    ck_assert_ptr_eq(dpt_enter(&dpt, 7, 400), seven);
    ck_assert_uint_eq(dpt_redo_lsn(&dpt, 900), 200);
    ck_assert_uint_eq(dpt_redo_lsn(&dpt, 150), 150);
    ck_assert_ptr_eq(dpt_enter(&dpt, 3, 100), three);
    ck_assert_uint_eq(dpt_redo_lsn(&dpt, 900), 100);
    require(dpt.order.next == &seven->order && dpt.order.previous == &three->order);
    dpt_remove(&dpt, three);
    ck_assert_ptr_null(dpt_find(&dpt, 3));
    ck_assert_uint_eq(dpt_redo_lsn(&dpt, 900), 200);
    dpt_free(&dpt);
}

START_TEST(the_dpt_advances_only_as_far_as_a_notice_says)
{
    struct dpt dpt;
    dpt_init(&dpt);
    struct dpt_entry *entry = dpt_enter(&dpt, 7, 100);
    entry->through = 5;
    dpt_stable(&dpt, 8, 5); /* another page */
    dpt_stable(&dpt, 7, 5); /* nothing has been shipped */
    require(dpt_find(&dpt, 7) && entry->redo_lsn == 100);

    entry->shipped_through = 5;
    entry->shipped_lsn = 200;
    entry->through = 6;
    dpt_stable(&dpt, 7, 4); /* for an earlier ship */
    require(dpt_find(&dpt, 7) && entry->redo_lsn == 100);
    dpt_stable(&dpt, 7, 5);
    require(dpt_find(&dpt, 7) && entry->redo_lsn == 200);

    entry->shipped_through = 6;
    entry->shipped_lsn = 300;
    entry->through = 7;
    dpt_stable(&dpt, 7, 99); /* for more than has been shipped */
    require(dpt_find(&dpt, 7) && entry->redo_lsn == 300);

    entry->shipped_through = 7;
    dpt_stable(&dpt, 7, 7);
    require(!dpt_find(&dpt, 7) && list_empty(&dpt.order));
    dpt_free(&dpt);
}

enum { DCT_PAGES = 60, DCT_NODES = 4 };

static void expect_same_entries(const struct dct *dct, uint64_t psns[DCT_PAGES][DCT_NODES])
{
    size_t pages = 0;
    for (uint32_t page = 0; page < DCT_PAGES; page++) {
        size_t count = 0;
        for (uint64_t node = 0; node < DCT_NODES; node++) {
            const struct dct_entry *entry = dct_find(dct, page, node);
            uint64_t psn = psns[page][node];
            require(entry ? psn && entry->covered == psn && entry->stable == psn : !psn);
            count += psn != 0;
        }
        pages += count > 0;
        for (const struct dct_entry *entry = dct_first(dct, page); entry; entry = entry->next)
            count--;
        require(count == 0);
    }
    require(dct->pages.count == pages);
}

static bool is_of_page(void *page, uint32_t number, const struct dct_entry *entry)
{
    (void)entry;
    return number == *(uint32_t *)page;
}

static bool is_of_node(void *node, uint32_t number, const struct dct_entry *entry)
{
    (void)number;
    return entry->node == *(uint64_t *)node;
}

START_TEST(the_dct_matches_a_table)
{
    uint64_t random = test_seed(), psns[DCT_PAGES][DCT_NODES] = {0};
    struct dct dct = {0};
    for (uint64_t psn = 1; psn < 10000; psn++) {
        uint32_t page = random_below(&random, DCT_PAGES);
        uint64_t node = random_below(&random, DCT_NODES), action = random_below(&random, 100);
        if (action < 70) {
            require(dct_enter(&dct, page, node, psn));
            psns[page][node] = psns[page][node] ? psns[page][node] : psn;
        } else if (action < 90 && psns[page][node]) {
            dct_remove(&dct, page, dct_find(&dct, page, node));
            psns[page][node] = 0;
        } else if (action < 98) {
            dct_sweep(&dct, is_of_page, &page);
            memset(psns[page], 0, sizeof psns[page]);
        } else {
            dct_sweep(&dct, is_of_node, &node);
            for (page = 0; page < DCT_PAGES; page++)
                psns[page][node] = 0;
        }
        expect_same_entries(&dct, psns);
    }
    dct_free(&dct);
}

START_TEST(a_failure_that_sticks_to_two_parts_gives_its_advice_once)
{
    struct failure log = {0}, storage = {0};
    error_set("could not write");
    require(failure_stick(&log) == BESS_IO && failure_stick(&storage) == BESS_IO);
    ck_assert_str_eq(bess_errmsg(), "could not write; close the database and open it again");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_failure_that_sticks_to_two_parts_gives_its_advice_once);
    tcase_add_loop_test(tests, the_map_matches_an_array, 0, 2);
    tcase_add_test(tests, numbers_sort_as_by_qsort);
    tcase_add_test(tests, the_dpt_keeps_the_earliest_redo_lsn_and_the_order_of_entry);
    tcase_add_test(tests, the_dpt_advances_only_as_far_as_a_notice_says);
    tcase_add_test(tests, the_dct_matches_a_table);
}
