/* Threads with a handle each, and bodies that are left other than by returning. */
#include "tests/process/child.h"
#include "tests/process/sample.h"
#include "tests/process/throw.h"

#include <pthread.h>
#include <sched.h>

enum { THREADS = 4, ROUNDS = 100, THROWN = 5 };

static pthread_t start_thread(void *(*work)(void *), void *arg)
{
    pthread_t thread;
    require(pthread_create(&thread, NULL, work, arg) == 0);
    return thread;
}

static void *join(pthread_t thread)
{
    void *result;
    require(pthread_join(thread, &result) == 0);
    return result;
}

static int bump_slowly(bess_db *db, void *unused)
{
    (void)unused;
    volatile int64_t *count = &tally_find(db)->count;
    int64_t seen = *count;
    sched_yield();
    *count = seen + 1;
    return 0;
}

static void *bump_many_times(void *barrier)
{
    bess_db *db = open_or_create("file:db?wait=4m");
    pthread_barrier_wait(barrier);
    for (int round = 0; round < ROUNDS; round++)
        expect_ok(bess_run(db, round % 10 ? BESS_LAZY : 0, bump_slowly, NULL));
    expect_ok(bess_close(db));
    return NULL;
}

START_TEST(threads_with_a_handle_each_lose_no_update)
{
    pthread_t threads[THREADS];
    pthread_barrier_t barrier;
    require(pthread_barrier_init(&barrier, NULL, THREADS) == 0);
    for (int i = 0; i < THREADS; i++)
        threads[i] = start_thread(bump_many_times, &barrier);
    for (int i = 0; i < THREADS; i++)
        join(threads[i]);
    ck_assert_int_eq(tally_count_at("db"), (int64_t)THREADS * ROUNDS);
}
END_TEST

static void *expect_busy(void *db)
{
    expect_status(bess_run(db, 0, tally_bump, NULL), BESS_BUSY);
    expect_message("see the wait option");
    return NULL;
}

static int keep_the_page(bess_db *db, void *other)
{
    tally_bump(db, NULL);
    join(start_thread(expect_busy, other));
    return 0;
}

START_TEST(wait_limit_gives_busy)
{
    bess_db *db = open_cold_tally("db"), *other = open_or_create(_i ? "file:db?wait=20ms" : "file:db?wait=0");
    expect_ok(bess_run(db, 0, keep_the_page, other));
    tally_add(other);
    ck_assert_int_eq(tally_count(db), 3);
    expect_ok(bess_close(other));
    expect_ok(bess_close(db));
}
END_TEST

enum way_out { THROWS, EXITS, IS_CANCELLED, WAYS_OUT };

static struct {
    enum way_out way;
    bool nested;
    int cleanups;
} leaving;

static void count_cleanup(void *unused, int status)
{
    (void)unused;
    leaving.cleanups += status == BESS_INVALID;
}

static int bump_and_leave(bess_db *db, void *is_inner)
{
    tally_bump(db, NULL);
    bess_defer(db, count_cleanup, bess_scratch(db, 100));
    if (leaving.nested && !is_inner)
        return bess_run(db, 0, bump_and_leave, db);
    if (leaving.way == THROWS)
        throw_number(THROWN);
    if (leaving.way == EXITS)
        pthread_exit(NULL);
    pthread_cancel(pthread_self());
    pthread_testcancel();
    return 0;
}

static void *run_and_leave(void *db)
{
    expect_status(run_and_catch(db, bump_and_leave, NULL), THROWN);
    return NULL;
}

START_TEST(exception_or_end_of_thread_out_of_a_body_rolls_back)
{
    leaving.way = _i / 2;
    leaving.nested = _i % 2;
    bess_db *db = open_cold_tally("file:db?wait=0");
    join(start_thread(run_and_leave, db));
    ck_assert_int_eq(leaving.cleanups, 1 + leaving.nested);
    ck_assert_int_eq(tally_count(db), 1);
    tally_add(db);
    expect_ok(bess_close(db));
    ck_assert_int_eq(tally_count_at("db"), 2);
}
END_TEST

static int catch_inside(bess_db *db, void *unused)
{
    tally_bump(db, unused);
    expect_status(run_and_catch(db, bump_and_leave, NULL), THROWN);
    return tally_bump(db, unused);
}

START_TEST(exception_out_of_a_savepoint_rolls_back_that_alone)
{
    leaving.way = THROWS;
    leaving.nested = false;
    bess_db *db = open_cold_tally("db");
    expect_ok(bess_run(db, 0, catch_inside, NULL));
    expect_ok(bess_close(db));
    ck_assert_int_eq(tally_count_at("db"), 3);
}
END_TEST

/* Faults, evictions, commits, opening and closing all do I/O, some of it under the library's locks. */
static void *work_while_cancelled(void *finished)
{
    pthread_cancel(pthread_self());
    bess_db *db = open_or_create("file:db?cache=256K"), *second = open_or_create("db");
    size_t sheets = SHEETS_PER_MIB;
    expect_ok(bess_run(second, 0, sheets_make, &sheets));
    tally_add(db);
    expect_ok(bess_run(second, BESS_LAZY, tally_bump, NULL));
    expect_ok(bess_flush(db));
    expect_ok(bess_close(second));
    expect_ok(bess_close(db));
    *(bool *)finished = true;
    pthread_testcancel();
    return NULL;
}

START_TEST(thread_is_never_cancelled_inside_the_library)
{
    bool finished = false;
    require(join(start_thread(work_while_cancelled, &finished)) == PTHREAD_CANCELED);
    require(finished);
    ck_assert_int_eq(tally_count_at("db"), 2);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, threads_with_a_handle_each_lose_no_update);
    tcase_add_loop_test(tests, wait_limit_gives_busy, 0, 2);
    tcase_add_loop_test(tests, exception_or_end_of_thread_out_of_a_body_rolls_back, 0, 2 * WAYS_OUT);
    tcase_add_test(tests, exception_out_of_a_savepoint_rolls_back_that_alone);
    tcase_add_test(tests, thread_is_never_cancelled_inside_the_library);
}
