/* bess_read and bess_write. */
#include "tests/api/people.h"

enum { BYTES = 20000 };

static uint8_t *stored_bytes(bess_db *db)
{
    BESS_REF(uint8_t) ref = bess_root(db, "bytes", &bess_byte_type);
    if (!ref) {
        ref = bess_new_array(db, &bess_byte_type, BYTES);
        bess_set_root(db, "bytes", ref);
        memset(bess_write(db, *ref, BYTES), 0xff, BYTES);
    }
    return *ref;
}

struct ranges {
    uint8_t value;
    struct {
        size_t offset, size;
    } each[4];
};

static int fill_ranges(bess_db *db, void *arg)
{
    const struct ranges *ranges = arg;
    uint8_t *bytes = stored_bytes(db);
    for (size_t i = 0; i < 4; i++)
        memset(bess_write(db, bytes + ranges->each[i].offset, ranges->each[i].size), ranges->value,
               ranges->each[i].size);
    return 0;
}

static uint64_t log_bytes_of(bess_db *db, struct ranges ranges)
{
    uint64_t before = counter(db, "log_bytes");
    expect_ok(bess_run(db, 0, fill_ranges, &ranges));
    return counter(db, "log_bytes") - before;
}

START_TEST(overlapping_and_adjacent_ranges_are_logged_as_one)
{
    bess_db *db = open_at_place("db", _i);
    log_bytes_of(db, (struct ranges){0});
    uint64_t faults = counter(db, "faults");
    uint64_t whole = log_bytes_of(db, (struct ranges){1, {{101, 300}}});
    ck_assert_uint_lt(whole, 2 * 300 + 60);
    ck_assert_uint_eq(log_bytes_of(db, (struct ranges){2, {{101, 99}, {300, 101}, {200, 100}}}), whole);
    ck_assert_uint_eq(log_bytes_of(db, (struct ranges){3, {{101, 200}, {150, 251}, {101, 300}, {160, 1}}}),
                      whole);
    ck_assert_uint_eq(log_bytes_of(db, (struct ranges){3, {{101, 300}}}), 0);
    ck_assert_uint_eq(counter(db, "faults"), faults);
    close_all(db);
}
END_TEST

/* Random stores through both views, each checked through the other. Byte 0 counts the rounds. */
static int mix_views(bess_db *db, void *arg)
{
    uint8_t *expected = arg, *plain = stored_bytes(db);
    uint64_t random = test_seed() + expected[0];
    for (int i = 0; i < 30; i++) {
        size_t offset = 1 + random_below(&random, BYTES - 300), size = 1 + random_below(&random, 300);
        int value = (int)random_below(&random, 256);
        bool declared = random_below(&random, 4);
        memset(declared ? bess_write(db, plain + offset, size) : plain + offset, value, size);
        memset(expected + offset, value, size);
        require(!memcmp(declared ? plain : bess_read(db, plain, BYTES), expected, BYTES));
    }
    *(uint8_t *)bess_write(db, bess_read(db, plain, 1), 1) = ++expected[0];
    return expected[0] % 3 == 0;
}

static int compare_bytes(bess_db *db, void *expected)
{
    return memcmp(stored_bytes(db), expected, BYTES) != 0;
}

START_TEST(declared_and_plain_access_mix)
{
    static uint8_t expected[BYTES], before[BYTES];
    memset(expected, 0xff, BYTES);
    bess_db *db = open_at_place(_i < PLACES ? "db" : "file:db?verify=on", _i % PLACES);
    expect_ok(bess_run(db, 0, compare_bytes, expected));
    for (int round = 0; round < 30; round++) {
        memcpy(before, expected, BYTES);
        expected[0] = (uint8_t)round;
        expect_ok(bess_run(db, BESS_LAZY, fill_ranges, &(struct ranges){expected[0], {{0, 1}}}));
        before[0] = expected[0];
        int rc = bess_run(db, BESS_LAZY, mix_views, expected);
        expect_status(rc, (round + 1) % 3 == 0);
        if (rc)
            memcpy(expected, before, BYTES);
        expect_ok(bess_run(db, BESS_READ_ONLY, compare_bytes, expected));
    }
    close_all(db);
    db = open_or_create("db");
    expect_ok(bess_run(db, BESS_READ_ONLY, compare_bytes, expected));
    close_all(db);
}
END_TEST

static int stray_from_range(bess_db *db, void *arg)
{
    const char *name = (*owner(db))->name;
    char *address =
        *(bool *)arg ? bess_write(db, name, 32) : (char *)(uintptr_t)bess_read(db, name, sizeof(person));
    address[offsetof(person, visits)] = 9;
    return 0;
}

START_TEST(verify_catches_a_store_outside_the_declared_range)
{
    bess_db *db = open_at_place("file:db?verify=on", _i);
    expect_ok(bess_run(db, 0, set_visits, &(int){1}));
    for (int writing = 0; writing < 2; writing++) {
        expect_status(bess_run(db, 0, stray_from_range, &(bool){writing}), BESS_INVALID);
        expect_message("field \"visits\" of person lies outside every range");
        ck_assert_int_eq(visits(db), 1);
    }
    close_all(db);
}
END_TEST

enum { MANY = 1500 };

static int spoil_all(bess_db *db, void *arg)
{
    (void)db;
    for (int i = 0; i < MANY; i++)
        *((int **)arg)[i] = -1;
    return 1;
}

/* More pages than a transaction may hold, so the later addresses are loans. */
static int declare_first_store_later(bess_db *db, void *arg)
{
    (void)arg;
    BESS_REF(BESS_REF(int)) refs = bess_new_array(db, &bess_ref_type, MANY);
    bess_set_root(db, "refs", refs);
    int **addresses = bess_scratch(db, MANY * sizeof *addresses);
    for (int i = 0; i < MANY; i++) {
        (*refs)[i] = bess_new_array(db, &bess_byte_type, 4096);
        addresses[i] = bess_write(db, *(*refs)[i], sizeof(int));
        *addresses[i] = i;
    }
    expect_status(bess_run(db, 0, spoil_all, addresses), 1);
    for (int i = 0; i < MANY; i++)
        *addresses[i] += i;
    return 0;
}

static int check_doubled(bess_db *db, void *arg)
{
    (void)arg;
    BESS_REF(BESS_REF(int)) refs = bess_root(db, "refs", &bess_ref_type);
    for (int i = 0; i < MANY; i++)
        require(*(const int *)bess_read(db, *(*refs)[i], sizeof(int)) == 2 * i);
    return 0;
}

START_TEST(an_address_lasts_the_transaction_through_evictions_and_savepoints)
{
    bess_db *db = open_at_place("file:db?cache=1M", _i);
    expect_ok(bess_run(db, 0, declare_first_store_later, NULL));
    require(counter(db, "evictions") > 0 && counter(db, "cached_pages") < MANY / 2);
    close_all(db);
    db = open_at_place("file:db?cache=1M", _i);
    expect_ok(bess_run(db, BESS_READ_ONLY, check_doubled, NULL));
    close_all(db);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, overlapping_and_adjacent_ranges_are_logged_as_one, 0, PLACES);
    tcase_add_loop_test(tests, declared_and_plain_access_mix, 0, 2 * PLACES);
    tcase_add_loop_test(tests, verify_catches_a_store_outside_the_declared_range, 0, PLACES);
    tcase_add_loop_test(tests, an_address_lasts_the_transaction_through_evictions_and_savepoints, 0, PLACES);
}
