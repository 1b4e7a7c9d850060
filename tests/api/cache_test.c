/* The fast path and the clock, by counts. */
#include "tests/api/people.h"

enum { PAGES = 1000 };

static int make_pages(bess_db *db, void *arg)
{
    (void)arg;
    BESS_REF(BESS_REF(int)) refs = bess_new_array(db, &bess_ref_type, PAGES);
    bess_set_root(db, "pages", refs);
    for (int i = 0; i < PAGES; i++) {
        (*refs)[i] = bess_new_array(db, &bess_byte_type, 4096);
        **(*refs)[i] = 1;
    }
    return 0;
}

static bess_db *open_cold(const char *uri)
{
    bess_db *db = open_or_create(uri);
    expect_ok(bess_run(db, 0, make_pages, NULL));
    close_all(db);
    return open_or_create(uri);
}

struct sweep {
    int first, count, step;
    bool writing;
};

static int sweep(bess_db *db, void *arg)
{
    const struct sweep *plan = arg;
    BESS_REF(BESS_REF(int)) refs = bess_root(db, "pages", &bess_ref_type);
    for (int i = 0; i < plan->count; i++) {
        int *number = *(*refs)[(plan->first + i * plan->step) % PAGES];
        if (plan->writing)
            number[1] = ++number[2];
        require(*number == 1);
    }
    return 0;
}

/* How much a counter rises during one sweep. */
static uint64_t cost(bess_db *db, const char *name, struct sweep plan)
{
    uint64_t before = counter(db, name);
    expect_ok(bess_run(db, plan.writing ? BESS_LAZY : BESS_READ_ONLY, sweep, &plan));
    return counter(db, name) - before;
}

START_TEST(sequential_and_dense_access_open_pages_in_runs)
{
    struct sweep plan = {0, PAGES, _i / 2 ? 377 : 1, _i % 2};
    bess_db *db = open_cold("db");
    /* Scattered pages are opened one by one until a quarter of them are. */
    ck_assert_uint_lt(cost(db, "faults", plan), plan.step == 1 ? PAGES / 8 : PAGES / 3);
    ck_assert_uint_eq(cost(db, "faults", plan), 0); /* pages that were opened on a wrong guess now close */
    ck_assert_uint_eq(cost(db, "faults", plan), 0);
    ck_assert_uint_eq(cost(db, "protects", plan), 0);
    close_all(db);
}
END_TEST

START_TEST(a_page_stays_writable_while_that_pays)
{
    bess_db *db = open_cold("db");
    struct sweep read = {0, 1, 1, false}, write = {0, 1, 1, true};
    uint64_t compares = 0;
    cost(db, "faults", write);
    for (int i = 0; i < 100; i++)
        compares += cost(db, "compares", read);
    ck_assert_uint_le(compares, 2); /* written once, so soon closed */

    /* Written every tenth transaction, it earns its place. */
    uint64_t faults = 0;
    for (int i = 0; i < 200; i++)
        faults += cost(db, "faults", i % 10 ? read : write);
    ck_assert_uint_le(faults, 2);

    compares = 0;
    for (int i = 0; i < 200; i++)
        compares += cost(db, "compares", read);
    ck_assert(compares > 10 && compares <= 64);
    close_all(db);
}
END_TEST

START_TEST(a_commit_logs_one_small_record_for_each_changed_page)
{
    bess_db *db = open_cold("db");
    cost(db, "faults", (struct sweep){0, PAGES, 1, true});
    uint64_t one = cost(db, "log_bytes", (struct sweep){0, 1, 1, true});
    uint64_t two = cost(db, "log_bytes", (struct sweep){1, 2, 1, true});
    ck_assert_uint_le(one, 64);
    ck_assert_uint_eq(cost(db, "log_bytes", (struct sweep){3, 101, 1, true}), one + 100 * (two - one));
    ck_assert_uint_eq(cost(db, "log_bytes", (struct sweep){200, 50, 0, true}), one);
    close_all(db);
}
END_TEST

START_TEST(the_clock_keeps_hot_pages_while_others_pass_through)
{
    bess_db *db = open_cold("file:db?cache=512K");
    struct sweep hot = {0, 20, 37, false};
    cost(db, "pages_read", hot);
    uint64_t hot_reads = 0, cold_reads = 0;
    for (int i = 0; i < 150; i++) {
        cold_reads += cost(db, "pages_read", (struct sweep){i * 10 * 101 + 1, 10, 101, false});
        hot_reads += cost(db, "pages_read", hot);
        require(counter(db, "cached_pages") <= 128);
    }
    ck_assert_uint_gt(cold_reads, 1000);
    ck_assert_uint_lt(hot_reads, 100); /* of 3,000 uses; first in, first out would read several hundred */
    close_all(db);
}
END_TEST

START_TEST(a_commit_writes_no_page_and_a_large_transaction_does)
{
    bess_db *db = open_cold("file:db?cache=512K");
    expect_ok(bess_run(db, 0, sweep, &(struct sweep){0, 10, 1, true}));
    ck_assert_uint_eq(counter(db, "pages_written"), 0);
    ck_assert_uint_gt(cost(db, "pages_written", (struct sweep){0, PAGES, 1, true}), PAGES / 2);
    close_all(db);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, sequential_and_dense_access_open_pages_in_runs, 0, 4);
    tcase_add_test(tests, a_page_stays_writable_while_that_pays);
    tcase_add_test(tests, a_commit_logs_one_small_record_for_each_changed_page);
    tcase_add_test(tests, the_clock_keeps_hot_pages_while_others_pass_through);
    tcase_add_test(tests, a_commit_writes_no_page_and_a_large_transaction_does);
}
