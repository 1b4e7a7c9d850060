/* Transactions of one process that run at once, embedded and with a server. This program's own syncs can be
 * held, for it is linked with held_syncs.c. */
#include "tests/network/job.h"

enum { EMBEDDED, SERVED, MODES };

static struct job jobs[CELLS], *const a = &jobs[0], *const b = &jobs[1], *const c = &jobs[2];

static void open_all(int mode)
{
    served.lease = "1h";
    if (mode == SERVED)
        serve_start();
    const char *where = mode == SERVED ? uri("db?log=log&wait=60s&flush=1h") : "file:db?wait=60s&flush=1h";
    cells_create(where);
    for (int i = 0; i < CELLS; i++)
        job_open(&jobs[i], where, NULL);
}

static void close_all(void)
{
    for (int i = 0; i < CELLS; i++)
        job_close(&jobs[i]);
    if (served.process)
        serve_end(SIGTERM);
}

static void await_waits(uint64_t count)
{
    await(counter(jobs[CELLS - 1].db, "lock_waits") >= count);
}

START_TEST(writers_of_different_pages_and_readers_of_one_overlap)
{
    open_all(_i);
    job_hold(a, 0, "r2 w0 |");
    job_hold(b, 0, "r2 d1 | !");
    job_hold(c, BESS_READ_ONLY, "r2 |");
    expect_ok(job_finish(a));
    expect_status(job_finish(b), GIVEN_UP);
    expect_ok(job_finish(c));
    ck_assert_uint_eq(counter(a->db, "lock_waits"), 0);
    ck_assert_int_eq(job_read(c, 0), 1);
    ck_assert_int_eq(job_read(c, 1), 0);
    close_all();
}

START_TEST(a_reader_waits_for_a_writer_and_sees_its_outcome)
{
    open_all(_i % MODES);
    bool commits = _i / MODES;
    ck_assert_int_eq(job_read(b, 0), 0);
    job_hold(a, 0, commits ? "w0 |" : "w0 (w0) | !");
    job_start(b, BESS_READ_ONLY, "r0");
    await_waits(1);
    require(!b->ended);
    expect_status(job_finish(a), commits ? BESS_OK : GIVEN_UP);
    expect_ok(job_finish(b));
    ck_assert_int_eq(b->seen, commits);
    close_all();
}

START_TEST(one_side_of_a_deadlock_is_run_again)
{
    static const struct {
        const char *a, *b;
        int64_t first, second;
    } cases[] = {
        {"w0 | w1", "w1 | w0", 2, 2},
        {"r0 | w0", "r0 | d0", 2, 0},
        {"d0 (w0 | d1)", "(w1) | (w0)", 3, 2},
    };
    open_all(_i % MODES);
    job_hold(a, 0, cases[_i / MODES].a);
    job_hold(b, 0, cases[_i / MODES].b);
    job_resume(a);
    expect_ok(job_finish(b));
    expect_ok(job_finish(a));
    ck_assert_int_gt(a->attempts + b->attempts, 2);
    ck_assert_int_eq(job_read(c, 0), cases[_i / MODES].first);
    ck_assert_int_eq(job_read(c, 1), cases[_i / MODES].second);
    close_all();
}

/* Each reader begins before the other ends, so the page is never free of them by chance. */
START_TEST(readers_in_relay_do_not_starve_a_writer)
{
    open_all(_i);
    ck_assert_int_eq(job_read(b, 0), 0);
    job_hold(a, BESS_READ_ONLY, "r0 |");
    job_start(c, 0, "w0");
    await_waits(1);
    job_start(b, BESS_READ_ONLY, "r0 |");
    await(b->stops || counter(jobs[CELLS - 1].db, "lock_waits") > 1);
    expect_ok(job_finish(a));
    job_start(a, BESS_READ_ONLY, "r0 |");
    await(a->attempts);
    expect_ok(job_finish(b));
    expect_ok(job_finish(c));
    expect_ok(job_finish(a));
    ck_assert_int_eq(a->seen, 1);
    close_all();
}

START_TEST(an_idle_handle_delays_nobody)
{
    open_all(_i);
    for (int round = 0; round < 2 * CELLS; round++)
        expect_ok(job_run(&jobs[round % CELLS], BESS_LAZY, "w0 d1 r2"));
    ck_assert_uint_eq(counter(a->db, "lock_waits"), 0);
    ck_assert_int_eq(job_read(a, 0), 2L * CELLS);
    ck_assert_int_eq(job_read(b, 1), 2L * CELLS);
    close_all();
}

/* Returns when a's commit is on its way to the disk, where it stays until the file "hold" is removed. */
static void hold_a_commit(void)
{
    expect_ok(job_run(a, 0, "w0"));
    make_file("hold", "", 0);
    job_start(a, 0, "w0");
    await(access("held", F_OK) == 0);
}

START_TEST(commits_that_arrive_during_a_force_share_the_next)
{
    static const char *const scripts[CELLS] = {"w0", "w1", "d2", "w3"};
    open_all(_i);
    bess_db *watcher = open_or_create(_i == SERVED ? uri("db?log=log") : "db");
    for (int i = 0; i < CELLS; i++)
        expect_ok(job_run(&jobs[i], 0, scripts[i]));
    uint64_t forces = counter(watcher, "log_forces") + 1, commits = counter(watcher, "commits") + 1;
    hold_a_commit();
    for (int i = 1; i < CELLS; i++)
        job_start(&jobs[i], 0, scripts[i]);
    await(counter(watcher, "commits") == commits + CELLS);
    for (int i = 0; i < CELLS; i++)
        require(!jobs[i].ended);
    require(unlink("hold") == 0);
    for (int i = 0; i < CELLS; i++)
        expect_ok(job_finish(&jobs[i]));
    ck_assert_uint_eq(counter(watcher, "log_forces") - forces, 2);
    expect_ok(bess_close(watcher));
    close_all();
}

/* The reader may have had the page from an earlier transaction, one that promised nothing. */
START_TEST(nobody_reports_a_commit_that_is_not_yet_durable)
{
    enum { COMMITS, GIVES_UP, WRITES_NOTHING, AFTER_LAZY, AFTER_FAILURE, CHANCE_US = 30000 };
    int kind = _i / MODES;
    open_all(_i % MODES);
    expect_ok(job_run(b, 0, "w1"));
    hold_a_commit();
    if (kind == AFTER_LAZY)
        expect_ok(job_run(b, BESS_LAZY, "r0 w1"));
    if (kind == AFTER_FAILURE)
        expect_status(job_run(b, BESS_READ_ONLY, "r0 w1"), BESS_INVALID);
    job_hold(b, kind == WRITES_NOTHING ? 0 : BESS_READ_ONLY, kind == GIVES_UP ? "r0 | !" : "r0 |");
    job_resume(b);
    usleep(CHANCE_US); /* to end too early; a slow machine can only hide that */
    require(!b->ended && unlink("hold") == 0);
    expect_status(job_finish(b), kind == GIVES_UP ? GIVEN_UP : BESS_OK);
    ck_assert_int_eq(b->seen, 2);
    expect_ok(job_finish(a));
    close_all();
}

START_TEST(a_reader_fails_with_the_commit_that_it_saw)
{
    open_all(EMBEDDED);
    hold_a_commit();
    job_hold(b, BESS_READ_ONLY, _i ? "r0 | !" : "r0 |");
    make_file("fail", "", 0);
    require(unlink("hold") == 0);
    expect_status(job_finish(a), BESS_OUTCOME_UNKNOWN);
    expect_status(job_finish(b), BESS_IO);
    for (int i = 0; i < CELLS; i++)
        expect_status(bess_close(jobs[i].db), BESS_IO);
}

START_TEST(waiting_for_another_node_holds_up_no_other_thread)
{
    open_all(SERVED);
    struct job other;
    job_open(&other, uri("db?log=other&wait=60s"), NULL);
    job_hold(&other, 0, "w0 |");
    job_start(a, 0, "w3 w0");
    await(node_is("log", "waiting"));
    expect_ok(job_run(b, 0, "w1 r2"));
    expect_status(job_run(c, 0, "d2 !"), GIVEN_UP);
    require(!a->ended);
    expect_ok(job_finish(&other));
    expect_ok(job_finish(a));
    ck_assert_int_eq(job_read(&other, 0), 2);
    ck_assert_int_eq(job_read(&other, 1), 1);
    job_close(&other);
    close_all();
}

/* a waits for b, which waits for the other node, which waits for a. The server sees two of the three. */
START_TEST(a_deadlock_through_threads_and_nodes_is_found)
{
    open_all(SERVED);
    struct job other, *ring[] = {a, b, &other};
    job_open(&other, uri("db?log=other&wait=60s"), NULL);
    job_hold(a, 0, "w0 | w1");
    job_hold(b, 0, "w1 | w2");
    job_hold(&other, 0, "w2 | w0");
    for (int i = 0; i < 3; i++)
        job_resume(ring[(_i + i) % 3]);
    for (int i = 0; i < 3; i++)
        expect_ok(job_finish(ring[i]));
    for (int i = 0; i < 3; i++)
        ck_assert_int_eq(job_read(c, i), 2);
    job_close(&other);
    close_all();
}

/* The second handle has the page by the time that the first would demote its lock. */
START_TEST(read_callback_demotes_a_lock_that_handles_have_shared)
{
    serve_start();
    cells_create(uri("db?log=maker"));
    job_open(a, uri("db?log=log&wait=60s&callback=read"), NULL);
    job_open(b, uri("db?log=log&wait=60s&callback=read"), NULL);
    hold_a_commit();
    job_hold(b, 0, _i ? "w0 |" : "r0 |");
    require(unlink("hold") == 0);
    expect_ok(job_finish(a));
    expect_ok(job_finish(b));
    expect_ok(bess_truncate(a->db)); /* its reply follows whatever the node has sent */
    ck_assert_int_eq(number_in(node_row("log"), "exclusive"), 0);
    job_close(a);
    job_close(b);
    serve_end(SIGTERM);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, writers_of_different_pages_and_readers_of_one_overlap, 0, MODES);
    tcase_add_loop_test(tests, a_reader_waits_for_a_writer_and_sees_its_outcome, 0, 2 * MODES);
    tcase_add_loop_test(tests, one_side_of_a_deadlock_is_run_again, 0, 3 * MODES);
    tcase_add_loop_test(tests, readers_in_relay_do_not_starve_a_writer, 0, MODES);
    tcase_add_loop_test(tests, an_idle_handle_delays_nobody, 0, MODES);
    tcase_add_loop_test(tests, commits_that_arrive_during_a_force_share_the_next, 0, MODES);
    tcase_add_loop_test(tests, nobody_reports_a_commit_that_is_not_yet_durable, 0, 5 * MODES);
    tcase_add_loop_test(tests, a_reader_fails_with_the_commit_that_it_saw, 0, 2);
    tcase_add_test(tests, waiting_for_another_node_holds_up_no_other_thread);
    tcase_add_loop_test(tests, a_deadlock_through_threads_and_nodes_is_found, 0, 3);
    tcase_add_loop_test(tests, read_callback_demotes_a_lock_that_handles_have_shared, 0, 2);
}
