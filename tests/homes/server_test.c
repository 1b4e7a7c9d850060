/* Logs that the page server keeps. */
#include "log/home/home.h"
#include "tests/homes/puppet.h"

static void begin(const char *lease)
{
    served.lease = lease;
    serve_start();
    cells_create(uri("db?wait=60s"));
}

static void check_and_end(void)
{
    expect_exit(0, "check", "--strict", uri("db?wait=60s"));
    serve_end(SIGTERM);
}

/* More than its cache, so that the server gets changes that must be undone. */
static int scribble_and_die(bess_db *db, void *unused)
{
    (void)unused;
    for (int i = 0; i < CELLS * 20; i++)
        cell(db, i % CELLS)[-512L * (i / CELLS)] += 1000;
    return counter(db, "evictions") ? raise(SIGKILL) : 1;
}

static void commit_and_die(int unused)
{
    (void)unused;
    bess_db *db = open_or_create(uri("db?wait=60s&cache=64K"));
    expect_ok(cell_try_add(db, 0, 7));
    bess_run(db, 0, scribble_and_die, NULL);
}

START_TEST(the_server_recovers_a_dead_node_by_itself)
{
    served.key = _i == 2 ? "key" : NULL;
    expect_exit(0, "keygen", "key");
    begin("300ms");
    expect_end(child_start(commit_and_die, 0), -SIGKILL);
    if (_i) {
        serve_end(_i == 1 ? SIGKILL : SIGTERM);
        serve_start();
    }
    ck_assert_int_eq(cell_0(), 7);
    await(strstr(serve_said(), "recovered node"));
    check_and_end();
    bess_db *db = open_or_create("served/db");
    ck_assert_int_eq(cell_value(db, 0), 7);
    expect_ok(bess_close(db));
}
END_TEST

START_TEST(whoever_waits_for_a_dead_node_is_told_that_the_server_will_recover_it)
{
    begin("20s");
    expect_end(child_start(commit_and_die, 0), -SIGKILL);
    bess_db *db = NULL;
    int rc = BESS_BUSY;
    for (int tries = 0; tries < 100 && !strstr(bess_errmsg(), "has been away"); tries++)
        rc = (db ? 0 : bess_open(uri("db?wait=100ms"), 0, &db)) ?: cell_try_add(db, 0, 1);
    expect_status(rc, BESS_UNAVAILABLE);
    expect_in(bess_errmsg(), "the server has its log, and will recover it");
    (void)bess_close(db);
    serve_end(SIGKILL);
}
END_TEST

START_TEST(a_log_is_freed_before_it_outgrows_its_home_whatever_its_log_size)
{
    struct log *log;
    expect_ok(home_open(&(struct home_parts){.name = "a log", .limit_bytes = UINT64_C(8) << 30}, 1, &log));
    ck_assert_uint_eq(log->limit_blocks * BLOCK_BYTES, UINT64_C(1) << 30);
    log_free(log);
}
END_TEST

START_TEST(a_commit_is_one_message_and_handles_share_the_log)
{
    begin("20s");
    bess_db *db = open_or_create(uri("db?wait=60s&log_size=256K")),
            *other = open_or_create(uri("db?wait=60s"));
    expect_ok(cell_try_add(db, 0, 1));
    uint64_t messages = counter(db, "messages");
    expect_ok(cell_try_add(db, 0, 1));
    ck_assert_uint_eq(counter(other, "messages"), messages + 1);
    for (int i = 0; i < 300; i++)
        expect_ok(cell_try_add(i % 50 ? db : other, 0, 1));
    require(counter(db, "checkpoints") > 3 && counter(db, "log_at_server") && !counter(db, "log_file_bytes"));
    expect_ok(bess_close(db));
    expect_ok(bess_close(other));
    ck_assert_int_eq(cell_0(), 302);
    expect_exit(1, "log", "served/db/kept");
    expect_in(complained, "cannot be listed");
    check_and_end();
}
END_TEST

START_TEST(a_commit_whose_reply_is_lost_is_settled_when_the_server_is_back)
{
    served.holds_syncs = true;
    begin("2s");
    struct puppet *puppet = puppet_start("wait=60s");
    expect_ok(puppet_add(puppet, 0));
    make_file("hold", "", 0);
    puppet_order(puppet, 0);
    await(access("held", F_OK) == 0);
    require(puppet->done < puppet->orders);
    serve_end(SIGKILL);
    require(unlink("hold") == 0);
    serve_start();
    expect_ok(puppet_finish(puppet));
    kill_child(puppet->process);
    ck_assert_int_eq(cell_0(), 2);
    check_and_end();
}
END_TEST

static int add_and_kill_server(bess_db *db, void *unused)
{
    (void)unused;
    ++*cell(db, 0);
    serve_end(SIGKILL);
    return 0;
}

START_TEST(with_no_server_the_outcome_is_unknown_and_nothing_is_stranded)
{
    begin("3s");
    bess_db *patient = open_or_create(uri("db?wait=60s"));
    expect_ok(cell_try_add(patient, 0, 1));
    expect_ok(bess_close(patient));
    bess_db *db = open_or_create(uri("db?wait=1s"));
    expect_status(bess_run(db, 0, add_and_kill_server, NULL), BESS_OUTCOME_UNKNOWN);
    serve_start();
    expect_status(cell_try_add(db, 0, 1), BESS_IO);
    ck_assert_int_eq(cell_0(), 1); /* although the handle is still open */
    expect_status(bess_close(db), BESS_IO);
    check_and_end();
}
END_TEST

START_TEST(a_node_that_was_paused_goes_on_unless_it_has_lost_a_lazy_commit)
{
    begin("1s");
    struct puppet *puppet = puppet_start("wait=60s&flush=1h");
    expect_ok(puppet_add(puppet, 0));
    expect_ok(puppet_add(puppet, _i == 1 ? BESS_LAZY : 0));
    require(kill(puppet->process, SIGSTOP) == 0);
    ck_assert_int_eq(cell_0(), _i == 1 ? 1 : 2);
    if (_i == 2) { /* which forgets the tombstone */
        await(strstr(serve_said(), "recovered node"));
        serve_end(SIGTERM);
        serve_start();
    }
    require(kill(puppet->process, SIGCONT) == 0);
    expect_status(puppet_add(puppet, 0), _i == 1 ? BESS_DENIED : BESS_OK);
    if (_i == 1)
        expect_in(puppet->message, "without its last commits");
    kill_child(puppet->process);
    ck_assert_int_eq(cell_0(), _i == 1 ? 1 : 3);
    check_and_end();
}
END_TEST

START_TEST(a_log_on_disk_cannot_commit_with_one_at_a_server)
{
    begin("1s");
    cells_create(uri("other?wait=60s"));
    bess_db *db = open_or_create(uri("db?wait=60s")), *other;
    expect_ok(bess_attach(db, uri("other?wait=60s&log=own"), 0, &other));
    expect_status(bess_run(db, 0, add_to_both, other), BESS_INVALID);
    expect_ok(bess_close(other));
    expect_ok(bess_attach(db, uri("other?wait=60s"), 0, &other));
    expect_ok(bess_run(db, 0, add_to_both, other));
    require(cell_value(db, 0) == 1 && cell_value(other, 0) == 1);
    expect_status(bess_checkout(db, add_to_both, other), BESS_INVALID);
    expect_ok(bess_close(other));
    expect_ok(bess_close(db));
    check_and_end();
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, the_server_recovers_a_dead_node_by_itself, 0, 3);
    tcase_add_test(tests, whoever_waits_for_a_dead_node_is_told_that_the_server_will_recover_it);
    tcase_add_test(tests, a_log_is_freed_before_it_outgrows_its_home_whatever_its_log_size);
    tcase_add_test(tests, a_commit_is_one_message_and_handles_share_the_log);
    tcase_add_test(tests, a_commit_whose_reply_is_lost_is_settled_when_the_server_is_back);
    tcase_add_test(tests, with_no_server_the_outcome_is_unknown_and_nothing_is_stranded);
    tcase_add_loop_test(tests, a_node_that_was_paused_goes_on_unless_it_has_lost_a_lazy_commit, 0, 3);
    tcase_add_test(tests, a_log_on_disk_cannot_commit_with_one_at_a_server);
}
