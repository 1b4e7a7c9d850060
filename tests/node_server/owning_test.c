/* Opening by a plain path while a daemon owns the folder. Each test runs with "bess node" and "bess serve".
 */
#include "tests/node_server/machine.h"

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
    tcase_add_test(tests, a_folder_may_have_a_path_too_long_for_a_socket);
}
