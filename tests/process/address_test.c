/* Several mappings in one process, and homes that are taken. */
#include "tests/process/child.h"
#include "tests/process/sample.h"

#include "bess/format/segment.h"
#include "client/handle.h"

#include <sys/mman.h>

START_TEST(opened_twice_by_path_and_by_symlink_gives_two_working_handles)
{
    require(symlink("db", "alias") == 0);
    bess_db *handles[] = {open_or_create("db"), open_or_create("alias")};
    require(counter(handles[0], "relocated") == 0 && counter(handles[1], "relocated") == 1);
    for (int64_t i = 0; i < 6; i++) {
        tally_add(handles[i % 2]);
        ck_assert_int_eq(tally_count(handles[!(i % 2)]), i + 1);
    }
    expect_ok(bess_close(handles[_i]));
    tally_add(handles[!_i]);
    size_t sheets = 2 * (size_t)SHEETS_PER_MIB;
    expect_ok(bess_run(handles[!_i], 0, sheets_make, &sheets));
    ck_assert_int_eq(tally_count(handles[!_i]), 7);

    bess_db *third = open_or_create("./alias/");
    ck_assert_uint_eq(counter(third, "relocated"), _i); /* home is free again if the first was closed */
    tally_add(third);
    expect_ok(bess_close(third));
    ck_assert_int_eq(tally_count(handles[!_i]), 8);
    expect_ok(bess_close(handles[!_i]));
    ck_assert_int_eq(tally_count_at("db"), 8);
}
END_TEST

static uint8_t *squat(uint64_t address)
{
    uint8_t *page =
        mmap((void *)address, PAGE_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    require((uintptr_t)page == address);
    return memset(page, 'x', PAGE_BYTES);
}

/* Still there, as it was, and writable. */
static void expect_untouched(volatile uint8_t *page)
{
    for (size_t i = 0; i < PAGE_BYTES; i++)
        require(page[i] == 'x');
    page[0] = 'x';
}

START_TEST(taken_home_relocates_and_maps_over_nothing)
{
    bess_db *db = open_cold_tally("db");
    require(counter(db, "relocated") == 0);
    uint64_t home = db->home, end = home + db->guard.region.reserved;
    expect_ok(bess_close(db));

    const uint64_t places[] = {home, home + EXTENT_BYTES / 2, end - PAGE_BYTES, home - GRAVEYARD_BYTES};
    uint8_t *own = squat(places[_i]);
    db = open_or_create("db");
    require(counter(db, "relocated") == 1);
    tally_add(db);
    expect_untouched(own);
    expect_ok(bess_close(db));
    expect_untouched(own);

    require(munmap(own, PAGE_BYTES) == 0);
    db = open_or_create("db");
    require(counter(db, "relocated") == 0);
    ck_assert_int_eq(tally_count(db), 2);
    expect_ok(bess_close(db));
}
END_TEST

static int bump_both(bess_db *db, void *other)
{
    tally *mine = tally_find(db);
    tally_add(other);
    mine->count += 10;
    return 0;
}

START_TEST(home_taken_by_a_copy_of_the_database_relocates)
{
    expect_ok(bess_close(open_cold_tally("db")));
    shell("cp -r db copy");
    bess_db *db = open_or_create("db"), *copy = open_or_create("copy");
    require(db->home == copy->home && counter(db, "relocated") == 0 && counter(copy, "relocated") == 1);
    expect_ok(bess_run(copy, 0, bump_both, db));
    expect_ok(bess_close(db));
    expect_ok(bess_close(copy));
    ck_assert_int_eq(tally_count_at("db"), 2);
    ck_assert_int_eq(tally_count_at("copy"), 11);
}
END_TEST

static int bump_and_grow(bess_db *db, void *unused)
{
    tally_bump(db, unused);
    bess_new_array(db, &bess_byte_type, BESS_OBJECT_MAX);
    return 0;
}

enum view { HOME_VIEW, RELOCATED_VIEW, CACHE_VIEW, COPIES_VIEW, VIEWS };

START_TEST(growth_into_another_mapping_is_a_limit_and_loses_nothing)
{
    bess_db *first = _i == RELOCATED_VIEW || _i == COPIES_VIEW ? open_or_create("db") : NULL;
    bess_db *db = open_or_create("db");
    const struct region *regions[] = {&db->guard.region, &db->guard.region, &db->engine->cache.region,
                                      &db->copies.region};
    uint8_t *own = squat((uintptr_t)regions[_i]->base + regions[_i]->reserved);

    int64_t commits = 0;
    int status = BESS_OK;
    while (commits < 100 && !(status = bess_run(db, BESS_LAZY, bump_and_grow, NULL)))
        commits++;
    expect_status(status, BESS_LIMIT);
    expect_message("address space");
    ck_assert_int_eq(tally_count(db), commits);
    tally_add(db); /* what needs no room still works */
    expect_ok(bess_close(db));
    expect_ok(bess_close(first));
    expect_untouched(own);

    db = open_or_create("db"); /* as the message advises */
    for (int i = 0; i < 3; i++)
        expect_ok(bess_run(db, 0, bump_and_grow, NULL));
    ck_assert_int_eq(tally_count(db), commits + 4);
    expect_ok(bess_close(db));
    expect_untouched(own);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, opened_twice_by_path_and_by_symlink_gives_two_working_handles, 0, 2);
    tcase_add_loop_test(tests, taken_home_relocates_and_maps_over_nothing, 0, 4);
    tcase_add_test(tests, home_taken_by_a_copy_of_the_database_relocates);
    tcase_add_loop_test(tests, growth_into_another_mapping_is_a_limit_and_loses_nothing, 0, VIEWS);
}
