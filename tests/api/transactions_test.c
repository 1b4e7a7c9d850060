/* bess_run: results, savepoints, lazy commits, scratch memory and clean-up calls. */
#include "tests/api/people.h"

static int set_and_return(bess_db *db, void *arg)
{
    set_visits(db, &(int){50});
    return *(int *)arg;
}

START_TEST(any_result_but_zero_rolls_back_and_is_returned)
{
    bess_db *db = open_at_place("db", _i);
    expect_ok(bess_run(db, 0, set_visits, &(int){1}));
    expect_status(bess_run(db, 0, set_and_return, &(int){7}), 7);
    expect_status(bess_run(db, 0, set_and_return, &(int){-1000}), -1000);
    ck_assert_int_eq(visits(db), 1);
    expect_ok(bess_run(db, 0, set_and_return, &(int){0}));
    ck_assert_int_eq(visits(db), 50);
    close_all(db);
}
END_TEST

struct nest {
    int depth, fails_at;
};

/* Each level adds one before going deeper and a hundred after. */
static int nest(bess_db *db, void *arg)
{
    struct nest level = *(struct nest *)arg;
    (*owner(db))->visits++;
    if (level.depth < 40)
        bess_run(db, 0, nest, &(struct nest){level.depth + 1, level.fails_at});
    (*owner(db))->visits += 100;
    return level.depth == level.fails_at;
}

START_TEST(a_savepoint_rolls_back_itself_and_all_inside_it)
{
    bess_db *db = open_at_place("db", _i);
    for (int fails_at = 0; fails_at <= 41; fails_at++) {
        expect_ok(bess_run(db, BESS_LAZY, set_visits, &(int){0}));
        expect_status(bess_run(db, BESS_LAZY, nest, &(struct nest){0, fails_at}), fails_at == 0);
        ck_assert_int_eq(visits(db), fails_at * 101L);
    }
    close_all(db);
}
END_TEST

static int write_around_read_only(bess_db *db, void *arg)
{
    (void)arg;
    set_visits(db, &(int){5});
    require(visits(db) == 5);
    expect_status(bess_run(db, BESS_READ_ONLY, set_visits, &(int){6}), BESS_INVALID);
    (*owner(db))->visits++;
    return 0;
}

START_TEST(a_savepoint_may_be_read_only)
{
    bess_db *db = open_at_place("db", _i);
    expect_ok(bess_run(db, 0, write_around_read_only, NULL));
    ck_assert_int_eq(visits(db), 6);
    close_all(db);
}
END_TEST

START_TEST(lazy_commits_share_one_force)
{
    bess_db *db = open_or_create("file:db?flush=1h");
    expect_ok(bess_run(db, 0, set_visits, &(int){0}));
    uint64_t forces = counter(db, "log_forces");
    for (int i = 1; i <= 100; i++)
        expect_ok(bess_run(db, BESS_LAZY, set_visits, &i));
    ck_assert(visits(db) == 100 && counter(db, "log_forces") == forces);
    expect_ok(bess_flush(db));
    expect_ok(bess_flush(db));
    ck_assert_uint_eq(counter(db, "log_forces"), forces + 1);

    /* A durable commit makes the earlier lazy ones durable, even if it changes nothing itself. */
    expect_ok(bess_run(db, BESS_LAZY, set_visits, &(int){101}));
    expect_ok(bess_run(db, 0, set_visits, &(int){101}));
    ck_assert_uint_eq(counter(db, "log_forces"), forces + 2);
    close_all(db);

    expect_ok(bess_open("file:db?flush=1h", BESS_LAZY, &db));
    expect_ok(bess_run(db, 0, set_visits, &(int){102}));
    ck_assert_uint_eq(counter(db, "log_forces"), 0);
    close_all(db);
    db = open_or_create("db");
    ck_assert_int_eq(visits(db), 102);
    close_all(db);
}
END_TEST

static char trace[64];

static void note(void *arg, int status)
{
    snprintf(trace + strlen(trace), sizeof trace - strlen(trace), "%s%d ", (const char *)arg, status);
}

static const char *scratch_copy(bess_db *db, const char *text)
{
    char *copy = bess_scratch(db, 1000);
    require(copy[999] == 0 && (uintptr_t)copy % _Alignof(max_align_t) == 0);
    return memcpy(copy, text, strlen(text) + 1);
}

static int defer_then_fault(bess_db *db, void *arg)
{
    *(const char **)arg = scratch_copy(db, "kept");
    bess_defer(db, note, (void *)scratch_copy(db, "inner"));
    BESS_REF(person) ref = owner(db);
    bess_delete(db, ref);
    return ++(*ref)->visits;
}

static int defer_twice(bess_db *db, void *arg)
{
    bess_defer(db, note, (void *)scratch_copy(db, "first"));
    const char *from_inner = "";
    bess_run(db, 0, defer_then_fault, &from_inner);
    require(!strcmp(trace, "inner-2 ") && !strcmp(from_inner, "kept"));
    bess_defer(db, note, "second");
    if (*(int *)arg < 0)
        bess_new(db, NULL);
    return *(int *)arg;
}

/* The sanitized build's leak check is what shows that scratch memory is freed. */
START_TEST(clean_ups_run_however_the_attempt_ends)
{
    static const char *const traces[] = {"inner-2 second-2 first-2 ", "inner-2 second0 first0 ",
                                         "inner-2 second1 first1 "};
    bess_db *db = open_or_create("db");
    for (int result = -1; result <= 1; result++) {
        trace[0] = '\0';
        expect_status(bess_run(db, 0, defer_twice, &result), result < 0 ? BESS_INVALID : result);
        ck_assert_str_eq(trace, traces[result + 1]);
    }
    close_all(db);
}
END_TEST

struct pair {
    bess_db *outer, *inner;
    bool fail;
};

static int copy_from_outer(bess_db *db, void *arg)
{
    const struct pair *pair = arg;
    bess_defer(db, note, "inner");
    (*owner(db))->visits = (*owner(pair->outer))->visits;
    if (pair->fail)
        bess_new(pair->outer, NULL);
    return 0;
}

static int run_on_inner(bess_db *db, void *arg)
{
    const struct pair *pair = arg;
    (*owner(db))->visits += 10;
    int rc = bess_run(pair->inner, 0, copy_from_outer, arg);
    require(!pair->fail);
    return rc;
}

START_TEST(a_body_may_run_a_transaction_on_another_database)
{
    struct pair pair = {open_or_create("file:a?verify=on"), open_or_create("b"), false};
    expect_ok(bess_run(pair.outer, 0, run_on_inner, &pair));
    pair.fail = true;
    expect_status(bess_run(pair.outer, 0, run_on_inner, &pair), BESS_INVALID);
    ck_assert(visits(pair.outer) == 10 && visits(pair.inner) == 10);
    ck_assert_str_eq(trace, "inner0 inner-2 ");
    expect_ok(bess_close(pair.inner));

    pair = (struct pair){pair.outer, open_or_create("a"), false};
    expect_status(bess_run(pair.outer, 0, run_on_inner, &pair), BESS_BUSY);
    expect_message("another handle");
    expect_ok(bess_close(pair.inner));
    expect_ok(bess_close(pair.outer));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, any_result_but_zero_rolls_back_and_is_returned, 0, PLACES);
    tcase_add_loop_test(tests, a_savepoint_rolls_back_itself_and_all_inside_it, 0, PLACES);
    tcase_add_loop_test(tests, a_savepoint_may_be_read_only, 0, PLACES);
    tcase_add_test(tests, lazy_commits_share_one_force);
    tcase_add_test(tests, clean_ups_run_however_the_attempt_ends);
    tcase_add_test(tests, a_body_may_run_a_transaction_on_another_database);
}
