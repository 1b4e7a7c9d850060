/* Opening by a plain path while a daemon owns the folder. Each test runs with "bess node" and "bess serve".
 */
#include "tests/node_server/machine.h"

#include "client/engine/folder.h"

#include <sys/stat.h>

#define PATH(serves) ((serves) ? "served/db" : "node.own/db")

static pid_t start(bool serves)
{
    if (!serves)
        return node_start("node", NULL);
    serve_start();
    return served.process;
}

static void add_ten_times(int serves)
{
    bess_db *db = open_or_create(PATH(serves));
    for (int i = 0; i < 10; i++)
        expect_ok(cell_try_add(db, 0, 1));
    expect_ok(bess_close(db));
}

static void expect_alone(bool serves, int64_t value)
{
    bess_db *db = open_or_create(PATH(serves));
    require(!counter(db, "node_server"));
    ck_assert_int_eq(cell_value(db, 0), value);
    expect_ok(bess_close(db));
}

START_TEST(the_same_program_runs_alone_or_shared)
{
    pid_t daemon = start(_i);
    cells_create(PATH(_i));
    require(symlink(PATH(_i), "link") == 0);
    bess_db *db = open_or_create("file:link/?cache=1M");
    require(counter(db, "node_server") && counter(db, "in_place"));
    pid_t first = child_start(add_ten_times, _i), second = child_start(add_ten_times, _i);
    expect_end(first, 0);
    expect_end(second, 0);
    ck_assert_int_eq(cell_value(db, 0), 20);
    expect_exit(0, "check", PATH(_i));
    expect_exit(0, "stat", PATH(_i));
    expect_ok(bess_close(db));
    expect_status(bess_open(_i ? "served/none" : "node.own/none", 0, &db), BESS_NOT_FOUND);
    node_end(daemon, SIGTERM);
    add_ten_times(_i);
    expect_alone(_i, 30);
}
END_TEST

static void expect_advice(int unused)
{
    (void)unused;
    bess_db *db;
    expect_status(bess_open("served/db", 0, &db), BESS_BUSY);
    expect_message("bess serve \"served/db/..\"");
}

START_TEST(with_no_daemon_a_second_process_is_told_what_to_run)
{
    require(mkdir("served", 0755) == 0);
    cells_create("served/db");
    bess_db *db = open_or_create("served/db");
    expect_end(child_start(expect_advice, 0), 0);

    /* A daemon that comes later cannot have it yet, and the process that has it can still open it. */
    serve_start();
    bess_db *second = open_or_create("served/db");
    require(!counter(second, "node_server"));
    expect_ok(bess_close(db));
    expect_ok(bess_close(second));
    serve_end(SIGTERM);
}
END_TEST

static void crash_alone(int serves)
{
    expect_ok(cell_try_add(open_or_create(PATH(serves)), 0, 1));
    raise(SIGKILL);
}

START_TEST(no_commit_is_lost_between_a_crashed_program_and_a_crashed_daemon)
{
    require(mkdir(_i ? "served" : "node.own", 0755) == 0);
    cells_create(PATH(_i));
    expect_end(child_start(crash_alone, _i), -SIGKILL);
    pid_t daemon = start(_i);
    add_ten_times(_i);
    node_end(daemon, SIGKILL);
    if (_i) { /* the log is in the folder */
        expect_alone(_i, 11);
        return;
    }
    bess_db *db = open_or_create("file:node.own/db?wait=50ms");
    expect_status(cell_try_add(db, 0, 1), BESS_UNAVAILABLE);
    expect_message("node.log");
    expect_ok(bess_close(db));
    daemon = start(_i);
    add_ten_times(_i);
    node_end(daemon, SIGTERM);
    expect_alone(_i, 21);
}
END_TEST

START_TEST(a_restarted_server_recovers_for_those_who_had_attached)
{
    served.key = _i ? "key" : NULL;
    expect_exit(0, "keygen", "key");
    serve_start();
    cells_create("served/db");
    add_ten_times(true);
    serve_end(SIGKILL);
    serve_start();
    bess_db *db = join("rival");
    expect_ok(cell_try_add(db, 0, 1));
    expect_ok(bess_close(db));
    add_ten_times(true);
    serve_end(SIGTERM);
    expect_alone(true, 21);
}
END_TEST

/* The rival's last change is seldom on the disk yet, and the program's follows it. */
START_TEST(a_restarted_server_lets_in_the_nodes_that_its_own_replay_waits_for)
{
    serve_start();
    cells_create("served/db");
    bess_db *rival = join("rival"), *db = open_or_create("served/db");
    for (int i = 0; i < 4; i++)
        expect_ok(cell_try_add(i % 2 ? db : rival, 0, 1));
    serve_end(SIGKILL);
    expect_ok(bess_close(db));
    (void)bess_close(open_or_create("file:served/db?wait=0"));
    serve_start();
    ck_assert_int_eq(cell_value(rival, 0), 4);
    ck_assert_msg(!strstr(serve_said(), "must be replayed"), "%s", serve_said());
    expect_ok(bess_close(rival));
    serve_end(SIGTERM);
}
END_TEST

static void expect_log_in_use(int unused)
{
    (void)unused;
    bess_db *db;
    expect_status(bess_open("served/db", 0, &db), BESS_BUSY);
}

/* The node inside a page server keeps the log while the server closes a database that has failed. */
START_TEST(a_folder_is_not_opened_alone_while_a_node_has_its_log)
{
    serve_start();
    cells_create(uri("db?log=maker&wait=60s"));
    bess_db *db = join("served/db/" NODE_LOG_NAME);
    expect_ok(cell_try_add(db, 0, 1));
    serve_end(SIGTERM);
    expect_end(child_start(expect_log_in_use, 0), 0);
    serve_start();
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
    expect_alone(true, 1);
}
END_TEST

START_TEST(a_database_that_is_removed_takes_no_more_commits)
{
    bool serves = _i % 2;
    pid_t daemon = start(serves);
    cells_create(PATH(serves));
    add_ten_times(serves);
    shell(_i / 2 ? "mv */db kept" : "rm -r */db");
    bess_db *db;
    expect_status(bess_open(PATH(serves), 0, &db), BESS_NOT_FOUND);
    cells_create(PATH(serves));
    add_ten_times(serves);
    node_end(daemon, SIGTERM);
    expect_alone(serves, 10);
    if (_i / 2) {
        db = open_or_create("kept");
        ck_assert_int_eq(cell_value(db, 0), 10);
        expect_ok(bess_close(db));
    }
}
END_TEST

static int read_a_cell(bess_db *db, void *unused)
{
    (void)unused;
    return (int)*cell(db, 0);
}

START_TEST(a_node_lets_go_of_a_database_that_its_server_has_replaced)
{
    pid_t node = machine_start(NULL);
    bess_db *db = attach(false);
    require(cell_value(db, 0) == 0);
    shell("rm -r served/db");
    cells_create(uri("db?log=second&wait=60s"));
    await(bess_run(db, BESS_READ_ONLY, read_a_cell, NULL) == BESS_CORRUPT);
    expect_ok(bess_close(db));
    db = attach(false);
    expect_ok(cell_try_add(db, 0, 1));
    expect_ok(bess_close(db));
    machine_end(node);
}
END_TEST

static int add_the_other(bess_db *db, void *other)
{
    *cell(db, 0) += *cell(other, 0);
    return 0;
}

/* Each of a page server's databases has a log of its own, though one connection serves both. */
START_TEST(a_durable_commit_does_not_outlast_a_lazy_one_that_it_read)
{
    serve_start();
    cells_create("served/db");
    cells_create("served/other");
    serve_end(SIGTERM);
    serve_start();
    bess_db *db = open_or_create("served/db"), *other;
    expect_ok(bess_attach(db, "file:served/other?flush=1h", 0, &other));
    expect_ok(cell_try_add(other, 0, 1));
    expect_ok(bess_run(other, BESS_LAZY, add_the_other, other));
    expect_ok(bess_run(db, 0, add_the_other, other));
    serve_end(SIGKILL);
    expect_ok(bess_close(db));
    expect_ok(bess_close(other));
    expect_alone(true, 2);
    other = open_or_create("served/other");
    ck_assert_int_eq(cell_value(other, 0), 2);
    expect_ok(bess_close(other));
}
END_TEST

START_TEST(a_transaction_may_reach_a_node_by_both_of_its_sockets)
{
    pid_t node = machine_start(NULL);
    cells_create("node.own/db");
    bess_db *db = open_or_create("node.own/db"), *other;
    expect_ok(bess_attach(db, uri("db?node=node&wait=60s"), 0, &other));
    expect_ok(bess_run(db, 0, add_to_both, other));
    require(cell_value(db, 0) == 1 && cell_value(other, 0) == 1);
    expect_ok(bess_close(db));
    expect_ok(bess_close(other));
    machine_end(node);
}
END_TEST

#define TWENTY "twenty letters long "
#define LONG_FOLDER TWENTY TWENTY TWENTY TWENTY TWENTY TWENTY "?%"

START_TEST(a_folder_may_have_a_path_too_long_for_a_socket)
{
    require(mkdir(LONG_FOLDER, 0755) == 0 && chdir(LONG_FOLDER) == 0);
    pid_t node = node_start("node", NULL);
    require(chdir("..") == 0);
    cells_create(LONG_FOLDER "/node.own/db");
    bess_db *db = open_or_create(LONG_FOLDER "/node.own/db");
    require(counter(db, "node_server"));
    expect_ok(bess_close(db));
    node_end(node, SIGTERM);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, the_same_program_runs_alone_or_shared, 0, 2);
    tcase_add_test(tests, with_no_daemon_a_second_process_is_told_what_to_run);
    tcase_add_loop_test(tests, no_commit_is_lost_between_a_crashed_program_and_a_crashed_daemon, 0, 2);
    tcase_add_loop_test(tests, a_restarted_server_recovers_for_those_who_had_attached, 0, 2);
    tcase_add_test(tests, a_restarted_server_lets_in_the_nodes_that_its_own_replay_waits_for);
    tcase_add_test(tests, a_folder_is_not_opened_alone_while_a_node_has_its_log);
    tcase_add_loop_test(tests, a_database_that_is_removed_takes_no_more_commits, 0, 4);
    tcase_add_test(tests, a_node_lets_go_of_a_database_that_its_server_has_replaced);
    tcase_add_test(tests, a_durable_commit_does_not_outlast_a_lazy_one_that_it_read);
    tcase_add_test(tests, a_transaction_may_reach_a_node_by_both_of_its_sockets);
    tcase_add_test(tests, a_folder_may_have_a_path_too_long_for_a_socket);
}
