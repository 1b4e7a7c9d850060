/* One transaction over two databases. */
#include "tests/network/both.h"
#include "tests/network/job.h"

static struct job a, b;

static void open_both(struct job *job, const char *options)
{
    job_open(job, both_uri(0, options), both_uri(1, options));
}

/* Closes `a`, and asks by another log. */
static void finish(int64_t first, int64_t second)
{
    job_close(&a);
    open_both(&b, "log=last");
    ck_assert_int_eq(job_read(&b, 0), first);
    ck_assert_int_eq(job_read(&b, CELLS), second);
    job_close(&b);
    both_end();
}

static uint64_t messages(void)
{
    return counter(a.db, "messages") + counter(a.attached, "messages");
}

START_TEST(a_warm_commit_is_one_force_and_no_message)
{
    both_start_with_cells(_i);
    job_open(&a, both_uri(0, "log=log"), both_uri(1, ""));
    expect_ok(job_run(&a, 0, "w0 r4 d4"));
    uint64_t forces = counter(a.db, "log_forces"), sent = messages();
    expect_ok(job_run(&a, 0, "w0 d4"));
    ck_assert_uint_eq(counter(a.db, "log_forces"), forces + 1);
    expect_ok(job_run(&a, 0, "r0 d4"));
    expect_ok(job_run(&a, BESS_READ_ONLY, "r0 r4"));
    expect_ok(job_run(&a, BESS_LAZY, "w0 d4"));
    ck_assert_uint_eq(counter(a.attached, "log_forces"), forces + 2);
    ck_assert_uint_eq(messages(), sent);
    finish(3, 4);
}

START_TEST(rollback_and_savepoints_cover_both)
{
    both_start_with_cells(_i);
    open_both(&a, "log=log");
    expect_status(job_run(&a, 0, "w0 (d0 w4) d4 !"), GIVEN_UP);
    expect_ok(job_run(&a, 0, "w0 (w0 w4 !) (d4) w4 (d0 d4 !)"));
    expect_status(job_run(&a, BESS_READ_ONLY, "w4"), BESS_INVALID);
    finish(1, 2);
}

START_TEST(databases_with_different_logs_are_not_changed_together)
{
    both_start_with_cells(_i);
    job_open(&a, both_uri(0, "log=log"), both_uri(1, "log=other"));
    expect_status(job_run(&a, 0, "w0 w4"), BESS_INVALID);
    expect_message("different logs");
    expect_ok(job_run(&a, 0, "w0 r4"));
    expect_ok(job_run(&a, 0, "r0 w4 w4"));
    expect_ok(job_run(&a, 0, "(w0 !) w4"));
    finish(1, 3);
}

START_TEST(a_server_that_is_down_stops_only_what_uses_it)
{
    second_server.lease = "300ms";
    both_start_with_cells(TWO_SERVERS);
    open_both(&a, "log=log");
    job_open(&b, both_uri(0, "log=log&wait=100ms"), both_uri(1, "wait=100ms"));
    expect_ok(job_run(&a, 0, "w0 w4"));
    int signal = (int[]){SIGTERM, SIGKILL, SIGSTOP}[_i];
    if (signal == SIGSTOP)
        require(kill(second_server.process, SIGSTOP) == 0);
    else
        server_process_end(&second_server, signal);
    expect_ok(job_run(&a, 0, "w0"));

    /* Cached locks serve for as long as the lease lasts. */
    await(job_run(&b, BESS_READ_ONLY, "r4") == BESS_UNAVAILABLE);
    expect_status(job_run(&b, 0, "w0 w4"), BESS_UNAVAILABLE);
    job_close(&b);
    expect_ok(job_run(&a, 0, "w0 (w0) (w0 !)"));
    for (int i = 0; i < 1000; i++) /* too many for each to wait for a silent server */
        ck_assert_int_eq(job_read(&a, 0), 4);

    job_hold(&a, 0, "w0 (| w4 !) d4");
    if (signal == SIGSTOP)
        require(kill(second_server.process, SIGCONT) == 0);
    else
        server_process_start(&second_server);
    expect_ok(job_finish(&a));
    finish(5, 2);
}

/* Between two nodes, and between two threads of one. */
START_TEST(a_deadlock_across_databases_ends_by_timeout_and_retry)
{
    both_start_with_cells(_i ? _i - 1 : TWO_SERVERS);
    open_both(&a, "log=log");
    open_both(&b, _i ? "log=log" : "log=other");
    job_hold(&a, 0, "w0 | w4");
    job_hold(&b, 0, "w4 | w0");
    job_resume(&a);
    expect_ok(job_finish(&b));
    expect_ok(job_finish(&a));
    ck_assert_int_gt(a.attempts + b.attempts, 2);
    job_close(&b);
    finish(2, 2);
}

START_TEST(a_wait_that_is_no_deadlock_fails_as_it_would_with_one_database)
{
    both_start_with_cells(ONE_SERVER);
    die_after_adding("dead", 1, 1);
    await(node_is("dead", "absent"));
    open_both(&a, "log=log");
    open_both(&b, "log=log&wait=100ms");
    job_hold(&a, 0, "w0 |");
    for (int round = 0; round < 3; round++) {
        expect_status(job_run(&b, 0, "w4 w0"), BESS_BUSY);
        expect_status(job_run(&b, 0, "w4 w1"), BESS_UNAVAILABLE);
        expect_message("/dead");
    }
    expect_ok(job_finish(&a));
    job_close(&b);
    finish(1, 0);
}

static const char *by_host_name(void)
{
    static _Thread_local char text[100];
    snprintf(text, sizeof text, "bess://localhost:%d/db?log=log&wait=60s", served.port);
    return text;
}

START_TEST(two_names_of_a_database_lead_to_one_node)
{
    both_start_with_cells(ONE_SERVER);
    open_both(&a, "log=log");
    job_open(&b, by_host_name(), NULL);
    expect_ok(job_run(&a, 0, "w0"));
    uint64_t sent = messages();
    expect_ok(job_run(&b, 0, "w0"));
    ck_assert_uint_eq(counter(a.db, "commits"), 2);
    ck_assert_uint_eq(messages(), sent);
    bess_db *again;
    expect_status(bess_attach(a.attached, by_host_name(), 0, &again), BESS_INVALID);
    expect_message("attached already");
    job_close(&b);
    finish(2, 0);
}

enum { VISITS = 40 };

static void *come_and_go(void *by_name)
{
    for (int i = 0; i < VISITS; i++) {
        struct job job;
        job_open(&job, by_name ? by_host_name() : both_uri(0, "log=log"), NULL);
        expect_ok(job_run(&job, 0, "w0"));
        job_close(&job);
    }
    return NULL;
}

START_TEST(one_name_may_be_opened_while_the_other_closes)
{
    both_start_with_cells(ONE_SERVER);
    pthread_t thread;
    require(pthread_create(&thread, NULL, come_and_go, &(bool){true}) == 0);
    come_and_go(NULL);
    require(pthread_join(thread, NULL) == 0);
    open_both(&a, "log=log");
    finish(2L * VISITS, 0);
}

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_warm_commit_is_one_force_and_no_message, 0, SERVED_LAYOUTS);
    tcase_add_loop_test(tests, rollback_and_savepoints_cover_both, 0, SERVED_LAYOUTS);
    tcase_add_loop_test(tests, databases_with_different_logs_are_not_changed_together, 0, LAYOUTS);
    tcase_add_loop_test(tests, a_server_that_is_down_stops_only_what_uses_it, 0, 3);
    tcase_add_loop_test(tests, a_deadlock_across_databases_ends_by_timeout_and_retry, 0, 1 + SERVED_LAYOUTS);
    tcase_add_test(tests, a_wait_that_is_no_deadlock_fails_as_it_would_with_one_database);
    tcase_add_test(tests, two_names_of_a_database_lead_to_one_node);
    tcase_add_test(tests, one_name_may_be_opened_while_the_other_closes);
}
