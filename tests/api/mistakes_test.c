/* A program's mistake gives a status, a message that names the type and field, and a rollback. */
#include "tests/api/people.h"

static person on_heap;
static person *const heap_slot = &on_heap;

#define MISTAKE(name) static void name(bess_db *db, BESS_REF(person) ref __attribute__((unused)))

MISTAKE(store_into_slot)
{
    (void)db;
    *(person *volatile *)(uintptr_t)ref = &on_heap;
}

MISTAKE(link_to_heap)
{
    (void)db;
    (*ref)->spouse = &heap_slot;
}

MISTAKE(link_to_stack)
{
    person *on_stack = NULL;
    ((person *)bess_write(db, *ref, sizeof(person)))->spouse = &on_stack;
}

MISTAKE(link_to_data)
{
    (void)db;
    (*ref)->spouse = (void *)*ref;
}

MISTAKE(link_in_array)
{
    BESS_REF(person) people = bess_new_array(db, &person_type, 500);
    (*people)[499].spouse = &heap_slot;
}

MISTAKE(link_in_ref_array)
{
    BESS_REF(BESS_REF(person)) refs = bess_new_array(db, &bess_ref_type, 5000);
    (*refs)[4000] = &heap_slot;
}

MISTAKE(follow_deleted)
{
    bess_delete(db, ref);
    (void)*(volatile int *)&(*ref)->visits;
}

MISTAKE(follow_link_to_deleted)
{
    (*ref)->spouse = bess_new(db, &person_type);
    bess_delete(db, (*ref)->spouse);
    (*(*ref)->spouse)->name[3] = 'x';
}

MISTAKE(use_data_of_deleted_array)
{
    BESS_REF(char) bytes = bess_new_array(db, &bess_byte_type, 100000);
    volatile char *data = *bytes;
    data[50000] = 1;
    bess_delete(db, bytes);
    data[50000] = 2;
}

static int new_large_then_fail(bess_db *db, void *arg)
{
    BESS_REF(char) bytes = bess_new_array(db, &bess_byte_type, 3000);
    **bytes = 1;
    *(BESS_REF(char) *)arg = bytes;
    return 1;
}

MISTAKE(follow_rolled_back)
{
    BESS_REF(char) bytes;
    expect_status(bess_run(db, 0, new_large_then_fail, &bytes), 1);
    **bytes = 2;
}

MISTAKE(delete_twice)
{
    bess_delete(db, ref);
    bess_delete(db, ref);
}

MISTAKE(delete_data)
{
    bess_delete(db, *ref);
}

MISTAKE(name_the_heap)
{
    bess_set_root(db, "heap", &heap_slot);
}

MISTAKE(index_null)
{
    bess_index_put(bess_index_open(db, "index", BESS_CREATE), "key", 3, NULL);
}

MISTAKE(use_absent_index)
{
    bess_index_get(bess_index_open(db, "absent", 0), "key", 3);
}

MISTAKE(use_long_key)
{
    bess_index_put(bess_index_open(db, "index", BESS_CREATE), bess_scratch(db, 2000), BESS_KEY_MAX + 1, ref);
}

MISTAKE(use_long_name)
{
    bess_set_root(db, memset(bess_scratch(db, 300), 'x', BESS_NAME_MAX + 1), ref);
}

MISTAKE(use_null_name)
{
    bess_root(db, NULL, &person_type);
}

MISTAKE(declare_past_end)
{
    bess_write(db, &(*ref)->visits, sizeof(person));
}

MISTAKE(declare_huge)
{
    bess_read(db, (*ref)->name + 1, SIZE_MAX);
}

MISTAKE(declare_slot)
{
    bess_write(db, ref, sizeof(person));
}

MISTAKE(declare_heap)
{
    bess_read(db, &on_heap, sizeof on_heap);
}

MISTAKE(declare_deleted)
{
    bess_delete(db, ref);
    bess_read(db, &(*ref)->visits, sizeof(int));
}

MISTAKE(new_too_large)
{
    bess_new_array(db, &bess_byte_type, BESS_OBJECT_MAX + 1);
}

MISTAKE(new_overflowing)
{
    bess_new_array(db, &person_type, SIZE_MAX / sizeof(person) + 2);
}

MISTAKE(scratch_too_large)
{
    bess_scratch(db, SIZE_MAX - 8);
}

static const struct mistake {
    void (*make)(bess_db *db, BESS_REF(person) ref);
    int status;
    const char *message;
} mistakes[] = {
    {store_into_slot, BESS_INVALID, "the slot of a person"},
    {link_to_heap, BESS_INVALID, "field \"spouse\" of person"},
    {link_to_stack, BESS_INVALID, "field \"spouse\" of person"},
    {link_to_data, BESS_INVALID, "field \"spouse\" of person"},
    {link_in_array, BESS_INVALID, "field \"spouse\" of person"},
    {link_in_ref_array, BESS_INVALID, "of bess_ref"},
    {follow_deleted, BESS_INVALID, "deleted object was followed, to field \"visits\" of person"},
    {follow_link_to_deleted, BESS_INVALID, "deleted object was followed, to field \"name\" of person"},
    {use_data_of_deleted_array, BESS_INVALID, "leads to no object"},
    {follow_rolled_back, BESS_INVALID, "leads to no object"},
    {delete_twice, BESS_INVALID, "has been deleted"},
    {delete_data, BESS_INVALID, "pass ref, not *ref"},
    {name_the_heap, BESS_INVALID, "not a reference"},
    {index_null, BESS_INVALID, "index \"index\""},
    {use_absent_index, BESS_INVALID, "bess_index_get was called with NULL"},
    {use_long_key, BESS_LIMIT, "too long for index \"index\""},
    {use_long_name, BESS_LIMIT, "1 to 255 bytes"},
    {use_null_name, BESS_INVALID, "1 to 255 bytes"},
    {declare_past_end, BESS_INVALID, "field \"visits\" of person run past the end"},
    {declare_huge, BESS_INVALID, "run past the end"},
    {declare_slot, BESS_INVALID, "pass *ref, not ref"},
    {declare_heap, BESS_INVALID, "not in this handle's database"},
    {declare_deleted, BESS_INVALID, "deleted object, at field \"visits\" of person"},
    {new_too_large, BESS_LIMIT, "larger than"},
    {new_overflowing, BESS_LIMIT, "larger than"},
    {scratch_too_large, BESS_LIMIT, "scratch"},
};

static int change_then_err(bess_db *db, void *arg)
{
    (*owner(db))->visits = 99;
    ((const struct mistake *)arg)->make(db, owner(db));
    return 0;
}

static int err_in_savepoint(bess_db *db, void *arg)
{
    const struct mistake *mistake = arg;
    int before = ++(*owner(db))->visits;
    expect_status(bess_run(db, 0, change_then_err, arg), mistake->status);
    expect_message(mistake->message);
    require((*owner(db))->visits == before);
    return 0;
}

START_TEST(each_mistake_is_named_and_rolled_back)
{
    bess_db *db = open_at_place(_i < PLACES ? "db" : "file:db?verify=on", _i % PLACES);
    expect_ok(bess_run(db, 0, set_visits, &(int){0}));
    for (int i = 0; i < (int)(sizeof mistakes / sizeof *mistakes); i++) {
        struct mistake mistake = mistakes[i];
        expect_status(bess_run(db, BESS_LAZY, change_then_err, &mistake), mistake.status);
        expect_message(mistake.message);
        ck_assert_int_eq(visits(db), i);
        expect_ok(bess_run(db, BESS_LAZY, err_in_savepoint, &mistake));
    }
    close_all(db);
}
END_TEST

static int write_somehow(bess_db *db, void *arg)
{
    switch (*(int *)arg) {
    case 0:
        return set_visits(db, &(int){99});
    case 1:
        return bess_run(db, 0, set_visits, &(int){99});
    case 2:
        return !bess_write(db, &(*owner(db))->visits, sizeof(int));
    case 3:
        return !bess_new(db, &person_type);
    case 4:
        bess_delete(db, owner(db));
        return 0;
    case 5:
        bess_set_root(db, "other", owner(db));
        return 0;
    default:
        return !bess_index_open(db, "index", BESS_CREATE);
    }
}

START_TEST(a_read_only_transaction_changes_nothing)
{
    bess_db *db = open_at_place("db", _i), *reader;
    expect_ok(bess_open("db", BESS_READ_ONLY, &reader));
    for (int way = 0; way < 7; way++) {
        expect_ok(bess_run(db, 0, set_visits, &way)); /* leaves the page open, so no fault will tell */
        expect_status(bess_run(db, BESS_READ_ONLY, write_somehow, &way), BESS_INVALID);
        expect_message("read-only");
        if (way < 3)
            expect_message("field \"visits\" of person");
        expect_status(bess_run(reader, 0, write_somehow, &way), BESS_INVALID);
        ck_assert(visits(db) == way && visits(reader) == way);
    }
    expect_ok(bess_close(reader));
    close_all(db);
}
END_TEST

static int mend_after_spill(bess_db *db, void *arg)
{
    (*owner(db))->spouse = &heap_slot;
    for (int i = 0; i < 10; i++)
        memset(*(BESS_REF(char))bess_new_array(db, &bess_byte_type, 65536), 1, 65536);
    require((*owner(db))->spouse == &heap_slot);
    if (*(bool *)arg)
        (*owner(db))->spouse = NULL;
    return 0;
}

START_TEST(a_link_is_judged_as_it_is_at_the_commit)
{
    bess_db *db = open_at_place("file:db?cache=64K", _i);
    expect_status(bess_run(db, 0, mend_after_spill, &(bool){false}), BESS_INVALID);
    expect_message("field \"spouse\" of person");
    expect_ok(bess_run(db, 0, mend_after_spill, &(bool){true}));
    require(counter(db, "evictions") > 100);
    close_all(db);
}
END_TEST

static int close_own_handle(bess_db *db, void *arg)
{
    (void)arg;
    return bess_close(db);
}

START_TEST(calls_out_of_place_do_nothing)
{
    bess_db *db = open_or_create("db"), *none = db;
    ck_assert_ptr_null(bess_new(db, &person_type));
    expect_message("outside a transaction");
    ck_assert_ptr_null(bess_scratch(NULL, 1));
    expect_status(bess_run(db, 0, close_own_handle, NULL), BESS_INVALID);
    expect_status(bess_run(db, 0, NULL, NULL), BESS_INVALID);
    expect_status(bess_run(NULL, 0, get_visits, NULL), BESS_INVALID);
    expect_status(bess_run(db, BESS_CREATE, get_visits, NULL), BESS_INVALID);
    expect_status(bess_flush(NULL), BESS_INVALID);
    expect_status(bess_counter(db, "nonsense", &(uint64_t){0}), BESS_NOT_FOUND);
    expect_message("faults, protects");
    expect_status(bess_open("absent", 0, &none), BESS_NOT_FOUND);
    ck_assert_ptr_null(none);
    expect_status(bess_open("no/parent", BESS_CREATE, &none), BESS_NOT_FOUND);
    expect_status(bess_open("db", BESS_CREATE | BESS_READ_ONLY, &none), BESS_INVALID);
    expect_status(bess_open("db", 1U << 20, &none), BESS_INVALID);
    expect_status(bess_open(NULL, 0, &none), BESS_INVALID);
    expect_ok(bess_close(NULL));
    close_all(db);
}
END_TEST

static int find_owner_data(bess_db *db, void *arg)
{
    *(person **)arg = *owner(db);
    (*owner(db))->visits = 1;
    return 0;
}

START_TEST(a_store_outside_a_transaction_does_not_reach_the_disk_unlogged)
{
    bess_db *db = open_at_place("db", _i);
    person *data;
    expect_ok(bess_run(db, 0, find_owner_data, &data));
    data->visits = 2;
    close_all(db);
    db = open_or_create("db");
    ck_assert_int_eq(visits(db), 1);
    close_all(db);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, each_mistake_is_named_and_rolled_back, 0, 2 * PLACES);
    tcase_add_loop_test(tests, a_read_only_transaction_changes_nothing, 0, PLACES);
    tcase_add_loop_test(tests, a_link_is_judged_as_it_is_at_the_commit, 0, PLACES);
    tcase_add_test(tests, calls_out_of_place_do_nothing);
    tcase_add_loop_test(tests, a_store_outside_a_transaction_does_not_reach_the_disk_unlogged, 0, PLACES);
}
