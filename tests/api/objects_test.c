/* Objects, arrays, roots, and the reuse of space. */
#include "tests/api/people.h"

static int marry(bess_db *db, void *arg)
{
    (void)arg;
    BESS_REF(person) spouse = bess_new(db, &person_type);
    snprintf((*spouse)->name, sizeof(*spouse)->name, "spouse");
    (*spouse)->spouse = owner(db);
    (*owner(db))->spouse = spouse;
    return 0;
}

static int check_marriage(bess_db *db, void *arg)
{
    (void)arg;
    BESS_REF(person) spouse = (*owner(db))->spouse;
    require(!strcmp((*spouse)->name, "spouse") && (*spouse)->spouse == owner(db));
    return 0;
}

START_TEST(links_written_at_one_address_are_right_at_another)
{
    bess_db *db = open_at_place("db", _i);
    expect_ok(bess_run(db, 0, marry, NULL));
    close_all(db);
    db = open_at_place("db", !_i);
    expect_ok(bess_run(db, BESS_READ_ONLY, check_marriage, NULL));
    close_all(db);
}
END_TEST

static const size_t sizes[] = {0,    1,    15,   16,    17,    256,    257,
                               4095, 4096, 4097, 65536, 65537, 200000, BESS_OBJECT_MAX};
enum { SIZE_COUNT = sizeof sizes / sizeof *sizes, COPIES = 3 };

static int make_arrays(bess_db *db, void *arg)
{
    (void)arg;
    BESS_REF(BESS_REF(uint8_t)) all = bess_new_array(db, &bess_ref_type, (size_t)SIZE_COUNT * COPIES);
    bess_set_root(db, "all", all);
    for (size_t i = 0; i < (size_t)SIZE_COUNT * COPIES; i++) {
        BESS_REF(uint8_t) bytes = (*all)[i] = bess_new_array(db, &bess_byte_type, sizes[i / COPIES]);
        require((uintptr_t)*bytes % _Alignof(max_align_t) == 0);
        for (size_t at = 0; at < sizes[i / COPIES]; at++) {
            require((*bytes)[at] == 0);
            (*bytes)[at] = (uint8_t)(at * 7 + i);
        }
    }
    return 0;
}

static int check_and_delete_arrays(bess_db *db, void *arg)
{
    (void)arg;
    BESS_REF(BESS_REF(uint8_t)) all = bess_root(db, "all", &bess_ref_type);
    for (size_t i = 0; i < bess_count(db, all); i++) {
        BESS_REF(uint8_t) bytes = (*all)[i];
        require(bess_count(db, bytes) == sizes[i / COPIES]);
        for (size_t at = 0; at < sizes[i / COPIES]; at++)
            require((*bytes)[at] == (uint8_t)(at * 7 + i));
        bess_delete(db, bytes);
    }
    bess_delete(db, all);
    return 0;
}

START_TEST(arrays_of_every_size_are_zeroed_aligned_kept_and_reused)
{
    uint64_t pages = 0;
    for (int round = 0; round < 4; round++) {
        bess_db *db = open_at_place("db", _i);
        expect_ok(bess_run(db, 0, make_arrays, NULL));
        close_all(db);
        db = open_at_place("db", !_i);
        expect_ok(bess_run(db, 0, check_and_delete_arrays, NULL));
        /* Slotted pages stay, and the first round may leave one where the largest array would have gone. */
        require(round < 2 || counter(db, "pages") == pages);
        pages = counter(db, "pages");
        close_all(db);
    }
}
END_TEST

static int fill_and_empty(bess_db *db, void *arg)
{
    size_t size = *(size_t *)arg, count = (3 << 20) / size;
    void **refs = bess_scratch(db, count * sizeof *refs);
    for (size_t i = 0; i < count; i++) {
        refs[i] = bess_new_array(db, &bess_byte_type, size);
        BESS_REF(uint8_t) bytes = refs[i];
        require((*bytes)[0] == 0 && (*bytes)[size - 1] == 0);
        memset(*bytes, 0xee, size);
    }
    for (size_t i = 0; i < count; i++)
        bess_delete(db, refs[i * 7919 % count]);
    return 0;
}

START_TEST(space_freed_by_one_size_serves_another)
{
    bess_db *db = open_or_create("db");
    expect_ok(bess_run(db, BESS_LAZY, fill_and_empty, &(size_t){128}));
    uint64_t pages = counter(db, "pages");
    for (size_t size = 256; size <= 65536; size *= 4)
        expect_ok(bess_run(db, BESS_LAZY, fill_and_empty, &size));
    ck_assert_uint_le(counter(db, "pages"), pages + 256);
    close_all(db);
}
END_TEST

static int reuse_one_cell(bess_db *db, void *arg)
{
    (void)arg;
    owner(db);
    BESS_REF(person) first = bess_new(db, &person_type);
    person *data = *first;
    data->visits = 5;
    bess_new(db, &person_type);
    bess_delete(db, first);
    bess_delete(db, NULL);
    data->visits = 6; /* a stale store must not show in the next object */
    BESS_REF(person) second = bess_new(db, &person_type);
    require(*second == data && (*second)->visits == 0);
    return 0;
}

START_TEST(a_deleted_objects_cell_is_the_next_one_used)
{
    bess_db *db = open_at_place("db", _i);
    expect_ok(bess_run(db, 0, reuse_one_cell, NULL));
    close_all(db);
}
END_TEST

static int name_things(bess_db *db, void *arg)
{
    (void)arg;
    char longest[BESS_NAME_MAX + 1] = "";
    memset(longest, 'x', BESS_NAME_MAX);
    void *a = bess_new(db, &person_type), *b = bess_new(db, &person_type);
    require(!bess_root(db, "a", &person_type));
    const char *names[] = {"a", "also a", "moved", "caf\xc3\xa9\n\xff", longest, "unnamed"};
    for (size_t i = 0; i < sizeof names / sizeof *names; i++) {
        bess_set_root(db, names[i], a);
        require(bess_root(db, names[i], &person_type) == a && bess_root(db, names[i], NULL) == a);
    }
    bess_set_root(db, "moved", b);
    bess_set_root(db, "unnamed", NULL);
    bess_set_root(db, "never there", NULL);
    require(!bess_root(db, "unnamed", NULL));
    return 0;
}

static int delete_a(bess_db *db, void *arg)
{
    bess_delete(db, bess_root(db, "a", &person_type));
    bess_new(db, &person_type); /* takes the slot, and none of its names */
    require(!bess_root(db, "a", NULL) && !bess_root(db, "also a", NULL) && bess_root(db, "moved", NULL));
    return *(int *)arg;
}

START_TEST(deleting_a_root_removes_its_names_and_no_others)
{
    bess_db *db = open_at_place("db", _i);
    expect_ok(bess_run(db, 0, name_things, NULL));
    expect_status(bess_run(db, 0, delete_a, &(int){1}), 1);
    close_all(db);
    db = open_at_place("db", _i);
    expect_ok(bess_run(db, 0, delete_a, &(int){0}));
    close_all(db);
}
END_TEST

static int many_roots(bess_db *db, void *arg)
{
    enum { COUNT = 3000 };
    char name[32];
    for (int i = 0; i < COUNT; i++) {
        snprintf(name, sizeof name, "root %d", i);
        if (*(bool *)arg)
            bess_set_root(db, name, i % 2 ? owner(db) : bess_new(db, &person_type));
        else
            require((bess_root(db, name, &person_type) == NULL) == (i % 2 == 1));
    }
    if (*(bool *)arg)
        bess_delete(db, owner(db));
    return 0;
}

START_TEST(there_may_be_thousands_of_roots)
{
    bess_db *db = open_or_create("file:db?cache=64K");
    expect_ok(bess_run(db, 0, many_roots, &(bool){true}));
    expect_ok(bess_run(db, BESS_READ_ONLY, many_roots, &(bool){false}));
    close_all(db);
}
END_TEST

static int use_stored_arguments(bess_db *db, void *arg)
{
    BESS_REF(person) ref = *(BESS_REF(person) *)arg;
    bess_set_root(db, (*ref)->name, ref);
    bess_index *index = bess_index_open(db, (*ref)->name, BESS_CREATE);
    bess_index_put(index, (*ref)->name, 4, ref);
    require(bess_root(db, "self", NULL) == ref && bess_index_get(index, "self", 4) == ref);
    return 0;
}

static int name_self(bess_db *db, void *arg)
{
    *(BESS_REF(person) *)arg = owner(db);
    snprintf((*owner(db))->name, sizeof(*owner(db))->name, "self");
    return 0;
}

START_TEST(references_outlast_transactions_and_arguments_may_be_stored_data)
{
    bess_db *db = open_at_place("file:db?verify=on", _i);
    BESS_REF(person) ref;
    expect_ok(bess_run(db, 0, name_self, &ref));
    expect_ok(bess_run(db, 0, use_stored_arguments, &ref));
    close_all(db);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, links_written_at_one_address_are_right_at_another, 0, PLACES);
    tcase_add_loop_test(tests, arrays_of_every_size_are_zeroed_aligned_kept_and_reused, 0, PLACES);
    tcase_add_test(tests, space_freed_by_one_size_serves_another);
    tcase_add_loop_test(tests, a_deleted_objects_cell_is_the_next_one_used, 0, PLACES);
    tcase_add_loop_test(tests, deleting_a_root_removes_its_names_and_no_others, 0, PLACES);
    tcase_add_test(tests, there_may_be_thousands_of_roots);
    tcase_add_loop_test(tests, references_outlast_transactions_and_arguments_may_be_stored_data, 0, PLACES);
}
