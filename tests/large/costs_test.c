/* Sizes and costs, by counters. */
#include "tests/large/text.h"

#include "bess/format/large.h"
#include "client/map/pages.h"

#define GIB (UINT64_C(1) << 30)

struct plan {
    const char *name;
    uint64_t size, step, random;
    const uint8_t *bytes;
};

static void run(bess_db *db, int (*body)(bess_db *, void *), struct plan plan)
{
    expect_ok(bess_run(db, BESS_LAZY, body, &plan));
}

static uint64_t pages_of(bess_db *db, enum page_kind kind)
{
    return expect_sound(db)->pages_by_kind[kind];
}

static int append(bess_db *db, void *arg)
{
    const struct plan *plan = arg;
    void *ref = large_named(db, plan->name);
    for (uint64_t done = 0; done < plan->size; done += plan->step)
        bess_large_append(db, ref, plan->bytes, plan->step);
    return 0;
}

static int delete_object(bess_db *db, void *arg)
{
    bess_delete(db, large_named(db, ((const struct plan *)arg)->name));
    return 0;
}

static int use_100_gib(bess_db *db, void *arg)
{
    const struct plan *plan = arg;
    void *ref = large_named(db, plan->name);
    uint8_t found[8];
    if (!bess_large_size(db, ref)) {
        bess_large_truncate(db, ref, 100 * GIB);
        bess_large_write(db, ref, 70 * GIB - 2, "wide", 4);
        bess_large_append(db, ref, "end", 3);
        bess_large_insert(db, ref, 70 * GIB, "-", 1);
        bess_large_insert(db, ref, 1, "x", 1);
        bess_large_delete(db, ref, GIB, 5 * GIB + 1);
    }
    require(bess_large_size(db, ref) == 95 * GIB + 4);
    require(bess_large_read(db, ref, 65 * GIB - 3, found, 8) == 8 && !memcmp(found, "\0wi-de\0\0", 8));
    require(bess_large_read(db, ref, 95 * GIB, found, 8) == 4 && !memcmp(found, "\0end", 4));
    return 0;
}

START_TEST(an_object_may_be_larger_than_64_gib)
{
    for (int i = 0; i < 2; i++) {
        bess_db *db = open_or_create("db");
        run(db, use_100_gib, (struct plan){.name = "a"});
        ck_assert_uint_eq(expect_sound(db)->large_bytes, 95 * GIB + 4);
        ck_assert_uint_eq(pages_of(db, PAGE_LARGE_BYTES), 3);
        expect_ok(bess_close(db));
    }
}
END_TEST

/* A gibibyte of real pages would take too long, so all but the middle is zeros and single bytes by turns.
 * That makes more segments, and so a larger tree, than real pages would. bess-oo1 times the real thing. */
static int surround(bess_db *db, void *arg)
{
    const struct plan *plan = arg;
    void *ref = large_named(db, plan->name);
    for (uint64_t done = 0; done < plan->size; done += plan->step)
        bess_large_write(db, ref, bess_large_size(db, ref) + plan->step - 1, "x", 1);
    return 0;
}

static int insert_in_the_middle(bess_db *db, void *arg)
{
    const struct plan *plan = arg;
    void *ref = large_named(db, plan->name);
    bess_large_insert(db, ref, bess_large_size(db, ref) / 2 + 1000, plan->bytes, 100);
    return 0;
}

struct cost {
    uint64_t log_bytes, pages;
};

static struct cost cost_of_insert(const char *uri, uint64_t size)
{
    struct plan middle = {"a", MIB, MIB, .bytes = noise(&(uint64_t){test_seed()}, MIB)};
    struct plan side = {"a", (size - MIB) / 2, 128 * KIB, 0, NULL};
    bess_db *db = open_or_create(uri);
    run(db, surround, side);
    run(db, append, middle);
    run(db, surround, side);
    ck_assert_uint_eq(expect_sound(db)->large_bytes, size);
    expect_ok(bess_close(db));

    db = open_or_create(uri);
    struct cost before = {counter(db, "log_bytes"), counter(db, "pages_read")};
    run(db, insert_in_the_middle, middle);
    struct cost cost = {counter(db, "log_bytes") - before.log_bytes,
                        counter(db, "pages_read") - before.pages};
    expect_ok(bess_close(db));
    return cost;
}

START_TEST(an_insert_in_a_gibibyte_costs_about_what_it_does_in_a_mebibyte)
{
    struct cost small = cost_of_insert("small", MIB), big = cost_of_insert("big", GIB);
    ck_assert_uint_lt(small.log_bytes, page_offset(3));
    ck_assert_uint_lt(big.log_bytes, 2 * small.log_bytes);
    ck_assert_uint_le(small.pages, 12);
    ck_assert_uint_le(big.pages, small.pages + 6);
}
END_TEST

static int read_through(bess_db *db, void *arg)
{
    const struct plan *plan = arg;
    void *ref = large_named(db, plan->name);
    uint8_t *bytes = bess_scratch(db, plan->step);
    for (uint64_t at = 0; at < plan->size; at += plan->step)
        require(bess_large_read(db, ref, at, bytes, plan->step) == plan->step &&
                !memcmp(bytes, plan->bytes, plan->step));
    return 0;
}

/* Before the transaction ends, and lets go of what it has. */
static int stream_within_the_cache(bess_db *db, void *arg)
{
    int (*const bodies[])(bess_db *, void *) = {append, read_through, delete_object};
    for (size_t i = 0; i < COUNT_OF(bodies); i++) {
        (void)bodies[i](db, arg);
        require(db->pages.count <= db->cache_pages && db->tracked_count <= db->cache_pages / 2);
    }
    return 0;
}

START_TEST(one_call_or_many_stay_within_the_cache)
{
    bess_db *handles[] = {open_or_create("file:db?cache=512K"), open_or_create("db")};
    struct plan plan = {"a", 4 * MIB, _i ? 4 * MIB : KIB, .bytes = noise(&(uint64_t){1}, 4 * MIB)};
    for (size_t i = 0; i < 2; i++) {
        run(handles[i], stream_within_the_cache, plan);
        ck_assert_uint_le(counter(handles[i], "cached_pages"), 128);
    }
    expect_ok(bess_close(handles[1]));
    expect_ok(bess_close(handles[0]));
}
END_TEST

START_TEST(a_stream_is_logged_once_and_freeing_logs_none_of_it)
{
    struct plan plan = {"a", 8 * MIB, 64 * KIB, .bytes = noise(&(uint64_t){1}, MIB)};
    bess_db *db = open_or_create("db");
    run(db, append, plan);
    uint64_t logged = counter(db, "log_bytes"), pages = counter(db, "pages");
    ck_assert_uint_lt(logged, plan.size * 21 / 20);
    ck_assert_uint_le(pages, plan.size / PAGE_BYTES + EXTENT_PAGES);
    run(db, delete_object, plan);
    ck_assert_uint_lt(counter(db, "log_bytes") - logged, plan.size / 200);
    run(db, append, plan);
    ck_assert_uint_eq(counter(db, "pages"), pages);
    expect_ok(bess_close(db));
}
END_TEST

static int nibble(bess_db *db, void *arg)
{
    struct plan *plan = arg;
    void *ref = large_named(db, plan->name);
    for (uint64_t size; (size = bess_large_size(db, ref)) != plan->size;) {
        uint64_t count = 1 + random_below(&plan->random, plan->step);
        if (size < plan->size)
            bess_large_insert(db, ref, random_below(&plan->random, size + 1), plan->bytes,
                              min64(count, plan->size - size));
        else
            bess_large_delete(db, ref, random_below(&plan->random, size - count),
                              min64(count, size - plan->size));
    }
    return 0;
}

START_TEST(small_inserts_and_deletes_leave_pages_full)
{
    static const uint64_t sizes[] = {4 * MIB + 10 * KIB, 5 * MIB, 2 * MIB, 100 * KIB},
                          steps[] = {4, 300, 900, 900};
    struct plan plan = {"a", 4 * MIB, MIB, test_seed(), noise(&(uint64_t){1}, MIB)};
    bess_db *db = open_or_create("db");
    run(db, append, plan);
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        run(db, nibble, (struct plan){"a", sizes[i], steps[i], plan.random + i, plan.bytes});
        ck_assert_uint_le(pages_of(db, PAGE_LARGE_BYTES), pages_for(sizes[i]) * 4 / 3);
    }
    ck_assert_uint_eq(pages_of(db, PAGE_LARGE_TREE), 1);
    expect_ok(bess_close(db));
}
END_TEST

static int scatter(bess_db *db, void *arg)
{
    struct plan *plan = arg;
    void *ref = large_named(db, plan->name);
    bess_large_truncate(db, ref, plan->size);
    for (int i = 0; i < 3000; i++)
        bess_large_write(db, ref, random_below(&plan->random, plan->size), "x", 1);
    for (int i = 0; i < 3000; i++)
        bess_large_write(db, ref, bess_large_size(db, ref) + 10, "x", 1);
    return 0;
}

START_TEST(small_writes_among_zeros_share_pages)
{
    bess_db *db = open_or_create("db");
    run(db, scatter, (struct plan){"a", MIB, .random = test_seed()});
    ck_assert_uint_le(pages_of(db, PAGE_LARGE_BYTES), pages_for(MIB) * 3 / 2);
    expect_ok(bess_close(db));
}
END_TEST

static int hint(bess_db *db, void *arg)
{
    const struct plan *plan = arg;
    bess_large_hint(db, large_named(db, plan->name), plan->size);
    return 0;
}

static int count_segments(bess_db *db, void *count)
{
    int rc;
    const struct large_node *root =
        page_read(db, (uint32_t) * *(BESS_REF(uint64_t))large_named(db, "a"), &rc);
    require(root && !root->level);
    *(uint32_t *)count = root->count;
    return 0;
}

/* Two objects grow by turns. */
static uint32_t segments_after_growth(bess_db *db, uint64_t size)
{
    for (uint64_t done = 0; done < size; done += KIB)
        for (int i = 0; i < 2; i++)
            run(db, append, (struct plan){i ? "b" : "a", KIB, KIB, .bytes = noise(&(uint64_t){1}, KIB)});
    uint32_t count;
    expect_ok(bess_run(db, 0, count_segments, &count));
    return count;
}

START_TEST(a_hint_gives_long_runs_and_no_waste)
{
    enum { SIZE = 600 * KIB };
    bess_db *plain = open_or_create("plain"), *hinted = open_or_create("hinted");
    run(hinted, hint, (struct plan){.name = "a", .size = SIZE});
    run(hinted, hint, (struct plan){.name = "b", .size = SIZE});
    uint32_t without = segments_after_growth(plain, SIZE), with = segments_after_growth(hinted, SIZE);
    ck_assert_uint_le(with, without / 3);
    ck_assert_uint_lt(without, pages_for(SIZE) / 3);
    ck_assert_uint_eq(pages_of(hinted, PAGE_LARGE_BYTES), pages_for(SIZE) * UINT64_C(2));

    ck_assert_uint_gt(pages_of(plain, PAGE_LARGE_BYTES), pages_for(SIZE) * UINT64_C(2));
    run(plain, hint, (struct plan){.name = "a"});
    run(plain, hint, (struct plan){.name = "b"});
    ck_assert_uint_eq(pages_of(plain, PAGE_LARGE_BYTES), pages_for(SIZE) * UINT64_C(2));
    expect_ok(bess_close(hinted));
    expect_ok(bess_close(plain));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, an_object_may_be_larger_than_64_gib);
    tcase_add_test(tests, an_insert_in_a_gibibyte_costs_about_what_it_does_in_a_mebibyte);
    tcase_add_loop_test(tests, one_call_or_many_stay_within_the_cache, 0, 2);
    tcase_add_test(tests, a_stream_is_logged_once_and_freeing_logs_none_of_it);
    tcase_add_test(tests, small_inserts_and_deletes_leave_pages_full);
    tcase_add_test(tests, small_writes_among_zeros_share_pages);
    tcase_add_test(tests, a_hint_gives_long_runs_and_no_waste);
}
