/* Checking data out and working with no server; and read callback, which is the other extreme. */
#include "tests/network/both.h"
#include "tests/network/job.h"

static int rehearse(bess_db *db, void *verdict)
{
    *cell(db, 0) += 1000 + *cell(db, 1);
    return verdict ? *(int *)verdict : 0;
}

static void begin(void)
{
    served.lease = "200ms";
    serve_start();
    cells_create(uri("db?log=maker"));
}

static bess_db *open_briefly(const char *log)
{
    bess_db *db;
    expect_ok(bess_open(uri("db?wait=300ms&log=%s", log), 0, &db));
    return db;
}

static bess_db *check_out(void)
{
    bess_db *db = join("laptop");
    expect_ok(cell_try_add(db, 2, 5)); /* what it had before is given back */
    expect_ok(bess_checkout(db, rehearse, NULL));
    require(counter(db, "checked_out"));
    return db;
}

static int die_in_the_middle(bess_db *db, void *inner)
{
    *cell(db, 0) += 500;
    if (inner)
        return 0;
    expect_ok(bess_run(db, 0, die_in_the_middle, db));
    expect_ok(bess_flush(db));
    return raise(SIGKILL);
}

static void work_and_die(int unused)
{
    (void)unused;
    bess_db *db = open_briefly("laptop");
    expect_ok(cell_try_add(db, 0, 10));
    bess_run(db, 0, die_in_the_middle, NULL);
}

START_TEST(commits_go_on_with_no_server_through_closes_and_crashes)
{
    begin();
    bess_db *db = check_out();
    serve_end(SIGKILL);
    usleep(400000);
    for (int i = 0; i < 100; i++)
        expect_ok(cell_try_add(db, 0, 1));
    ck_assert_int_eq(cell_value(db, 1), 0);
    expect_status(cell_try_add(db, 1, 1), BESS_UNAVAILABLE);
    expect_status(cell_try_add(db, 2, 1), BESS_UNAVAILABLE);
    expect_message("was not checked out");
    expect_status(bess_truncate(db), BESS_UNAVAILABLE);
    expect_ok(bess_close(db));

    expect_end(child_start(work_and_die, 0), -SIGKILL);
    db = open_briefly("laptop");
    ck_assert_int_eq(cell_value(db, 0), 110);
    expect_status(bess_checkin(db), BESS_UNAVAILABLE);
    expect_ok(cell_try_add(db, 0, 1));
    expect_ok(bess_close(db));

    serve_start();
    if (_i) {
        expect_exit(0, "recover", uri("db?log=laptop&wait=60s"));
    } else {
        db = join("laptop");
        expect_ok(bess_checkin(db));
        require(!counter(db, "checked_out") && cell_value(db, 2) == 5);
        expect_ok(bess_close(db));
    }
    db = join(NULL);
    ck_assert_int_eq(cell_value(db, 0), 111);
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
}
END_TEST

START_TEST(others_may_read_what_was_read_and_use_the_rest)
{
    begin();
    bess_db *db = check_out(), *other = open_briefly("other");
    await(node_is("laptop", "absent"));
    usleep(500000);
    require(cell_value(other, 1) == 0 && cell_value(other, 2) == 5);
    expect_ok(cell_try_add(other, 2, 1));
    expect_status(cell_try_add(other, 0, 1), BESS_UNAVAILABLE);
    expect_status(cell_try_add(other, 1, 1), BESS_UNAVAILABLE);
    expect_message("has checked it out");
    expect_ok(bess_close(other));

    serve_end(SIGKILL);
    serve_start();
    other = open_briefly("other");
    usleep(500000);
    expect_status(cell_try_add(other, 1, 1), BESS_UNAVAILABLE);
    expect_ok(bess_close(other));

    expect_ok(bess_checkin(db));
    other = join("other");
    expect_ok(cell_try_add(other, 1, 1));
    require(cell_value(db, 1) == 1 && cell_value(db, 0) == 0);
    expect_ok(bess_close(other));
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
}
END_TEST

START_TEST(an_old_copy_of_the_database_is_refused_at_the_check_in)
{
    begin();
    bess_db *db = join("laptop");
    expect_ok(cell_try_add(db, 0, 1));
    serve_end(SIGKILL);
    shell("cp -r served old");
    serve_start();
    expect_ok(bess_truncate(db));
    expect_ok(bess_checkout(db, rehearse, NULL));
    if (_i)
        expect_ok(cell_try_add(db, 0, 256));
    expect_ok(bess_close(db));
    serve_end(SIGKILL);

    served.folder = "old";
    serve_start();
    expect_exit(1, "recover", uri("db?log=laptop&wait=60s"));
    expect_in(complained, "copies from different times");
    serve_end(SIGKILL);

    served.folder = NULL;
    serve_start();
    expect_exit(0, "recover", uri("db?log=laptop&wait=60s"));
    db = join(NULL);
    ck_assert_int_eq(cell_value(db, 0), _i ? 257 : 1);
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
}
END_TEST

static void kill_the_server_as_it_syncs(int unused)
{
    (void)unused;
    await(access("held", F_OK) == 0);
    require(kill(served.process, SIGKILL) == 0);
}

START_TEST(a_check_in_that_is_cut_short_leaves_the_data_checked_out)
{
    served.holds_syncs = true;
    served.lease = "60s"; /* so that the next sync is the join's */
    serve_start();
    cells_create(uri("db?log=maker"));
    expect_ok(bess_close(check_out()));
    bess_db *db = open_briefly("laptop");
    expect_ok(cell_try_add(db, 0, 1));

    make_file("hold", "", 0);
    pid_t killer = child_start(kill_the_server_as_it_syncs, 0);
    expect_status(bess_checkin(db), BESS_UNAVAILABLE);
    expect_end(killer, 0);
    serve_end(SIGKILL);
    require(unlink("hold") == 0 && counter(db, "checked_out"));
    expect_ok(cell_try_add(db, 0, 1));
    expect_ok(bess_close(db));
    db = open_briefly("laptop");
    expect_ok(cell_try_add(db, 0, 1));
    expect_ok(bess_close(db));

    serve_start();
    db = join("laptop");
    expect_ok(bess_checkin(db));
    require(!counter(db, "checked_out") && cell_value(db, 0) == 3 && cell_value(db, 2) == 5);
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
}
END_TEST

START_TEST(a_check_in_that_another_handle_holds_up_leaves_the_data_checked_out)
{
    begin();
    expect_ok(bess_close(check_out()));
    bess_db *db = open_briefly("laptop");
    struct job job;
    job_open(&job, uri("db?log=laptop&wait=300ms"), NULL);
    job_hold(&job, 0, "w0|");
    expect_status(bess_checkin(db), BESS_UNAVAILABLE);
    require(counter(db, "checked_out"));
    serve_end(SIGKILL);
    expect_ok(job_finish(&job));
    job_close(&job);
    expect_ok(bess_close(db));
    db = open_briefly("laptop");
    ck_assert_int_eq(cell_value(db, 0), 1);
    expect_ok(bess_close(db));
}
END_TEST

static void check_in_and_die(int unused)
{
    (void)unused;
    expect_ok(bess_checkin(check_out()));
    raise(SIGKILL);
}

START_TEST(a_crash_does_not_take_a_check_in_back)
{
    begin();
    expect_end(child_start(check_in_and_die, 0), -SIGKILL);
    bess_db *other = join("other");
    expect_ok(cell_try_add(other, 1, 1));
    expect_ok(bess_close(other));
    bess_db *db = join("laptop");
    require(!counter(db, "checked_out") && cell_value(db, 1) == 1);
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
}
END_TEST

enum { ROUNDS = 600 };

static void open_both(struct job *job, int variant)
{
    const char *options = variant ? "log=laptop&log_size=256K&callback=read" : "log=laptop&log_size=256K";
    job_open(job, both_uri(0, options), both_uri(1, options));
}

static void work_on_both_and_die(int variant)
{
    static const char *const scripts[] = {"w0", "d0", "w4", "d0 d4", "(w0) w4"};
    struct job job;
    open_both(&job, variant);
    expect_ok(bess_checkout(job.db, rehearse, NULL));
    for (int i = 0; i < ROUNDS; i++)
        expect_ok(job_run(&job, (i % 7 ? BESS_LAZY : 0) | (i % 3 ? 0 : BESS_NO_RESTORE), scripts[i % 5]));
    require((variant || counter(job.db, "saved_between_bytes")) && counter(job.attached, "checkpoints"));
    job_hold(&job, 0, "(w0 w4) |");
    expect_ok(bess_flush(job.db));
    raise(SIGKILL);
}

START_TEST(a_checkout_shares_its_log_with_a_database_that_stays)
{
    served.lease = "200ms";
    both_start(TWO_SERVERS);
    for (int i = 0; i < 2; i++)
        cells_create(both_uri(i, "log=maker"));
    expect_end(child_start(work_on_both_and_die, _i), -SIGKILL);
    serve_end(SIGKILL);
    struct job job;
    open_both(&job, _i);
    require(job_read(&job, 0) == ROUNDS / 5L * 4 && job_read(&job, 4) == ROUNDS / 5L * 3);
    serve_start();
    expect_ok(bess_checkin(job.db));
    require(job_read(&job, 0) == ROUNDS / 5L * 4);
    job_close(&job);
    both_end();
}
END_TEST

static int read_everything(bess_db *db, void *unused)
{
    (void)unused;
    int64_t sum = 0;
    for (int i = 0; i < CELLS * 20; i++)
        sum += cell(db, i % CELLS)[-512L * (i / CELLS)];
    return (int)sum;
}

START_TEST(a_checkout_that_fails_leaves_the_node_at_work)
{
    begin();
    bess_db *db = open_or_create(uri("db?log=laptop&cache=64K&wait=60s"));
    expect_status(bess_checkout(db, rehearse, &(int){1}), 1);
    expect_status(bess_checkout(db, read_everything, NULL), BESS_LIMIT);
    expect_status(bess_checkout(db, NULL, NULL), BESS_INVALID);
    require(!counter(db, "checked_out") && cell_value(db, 0) == 0);
    expect_ok(bess_checkout(db, rehearse, NULL));
    expect_status(bess_checkout(db, rehearse, NULL), BESS_INVALID);
    expect_ok(bess_checkin(db));
    expect_ok(bess_checkin(db));
    expect_ok(bess_close(db));

    db = open_or_create("alone");
    expect_status(bess_checkout(db, rehearse, NULL), BESS_INVALID);
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
}
END_TEST

static int read_declared(bess_db *db, void *before)
{
    return *(const int64_t *)bess_read(db, cell(db, 0), sizeof(int64_t)) != *(int *)before + 1;
}

static void add_under_read_callback(int unused)
{
    (void)unused;
    bess_db *db = open_or_create(uri("db?log=writer&wait=60s&callback=read"));
    for (int i = 0; i < 3; i++) {
        uint64_t messages = counter(db, "messages");
        expect_ok(cell_try_add(db, 0, 1));
        require(counter(db, "messages") >= messages + 3); /* the lock, the page, and the lock back */
        messages = counter(db, "messages");
        expect_ok(bess_run(db, BESS_READ_ONLY, read_declared, &i));
        require(counter(db, "messages") == messages); /* it has kept the page, to read */
    }
    await(number_in(node_row("writer"), "exclusive") == 0);
    raise(SIGKILL);
}

START_TEST(under_read_callback_a_dead_node_strands_no_commit)
{
    begin();
    expect_end(child_start(add_under_read_callback, 0), -SIGKILL);
    bess_db *db = join(NULL);
    ck_assert_int_eq(cell_value(db, 0), 3);
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
}
END_TEST

static void add_lazily_and_die(int unused)
{
    (void)unused;
    struct job job;
    job_open(&job, uri("db?log=laptop&wait=60s&callback=read&flush=1h"), NULL);
    expect_ok(bess_checkout(job.db, rehearse, NULL));
    expect_ok(job_run(&job, BESS_LAZY, "w0"));
    raise(SIGKILL);
}

START_TEST(under_read_callback_a_lazy_commit_is_durable_even_if_its_lock_stays)
{
    begin();
    expect_end(child_start(add_lazily_and_die, 0), -SIGKILL);
    bess_db *db = join("laptop");
    ck_assert_int_eq(cell_value(db, 0), 1);
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, commits_go_on_with_no_server_through_closes_and_crashes, 0, 2);
    tcase_add_test(tests, others_may_read_what_was_read_and_use_the_rest);
    tcase_add_loop_test(tests, an_old_copy_of_the_database_is_refused_at_the_check_in, 0, 2);
    tcase_add_test(tests, a_check_in_that_is_cut_short_leaves_the_data_checked_out);
    tcase_add_test(tests, a_check_in_that_another_handle_holds_up_leaves_the_data_checked_out);
    tcase_add_test(tests, a_crash_does_not_take_a_check_in_back);
    tcase_add_loop_test(tests, a_checkout_shares_its_log_with_a_database_that_stays, 0, 2);
    tcase_add_test(tests, a_checkout_that_fails_leaves_the_node_at_work);
    tcase_add_test(tests, under_read_callback_a_dead_node_strands_no_commit);
    tcase_add_test(tests, under_read_callback_a_lazy_commit_is_durable_even_if_its_lock_stays);
}
