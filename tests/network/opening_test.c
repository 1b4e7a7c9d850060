/* What may be opened through a server and what may not, and moving a folder between the two ways of use. */
#include "tests/network/served.h"

#include <pthread.h>
#include <sys/stat.h>

static void expect_refusal(const char *where, unsigned flags, int status, const char *words)
{
    bess_db *db;
    expect_status(bess_open(where, flags, &db), status);
    expect_message(words);
}

static void add_five(bess_db *db)
{
    expect_ok(cell_try_add(db, 0, 5));
}

START_TEST(folder_moves_between_embedded_and_served_use)
{
    require(mkdir("served", 0755) == 0);
    cells_create("served/db");
    if (_i & 1)
        crash_after("served/db", add_five);
    serve_start();
    bess_db *db = join("log");
    add_five(db);
    bess_db *by_path = open_or_create("served/db");
    ck_assert_int_eq(counter(by_path, "node_server"), 1);
    ck_assert_int_eq(cell_value(by_path, 0), _i & 1 ? 10 : 5);
    expect_ok(bess_close(by_path));
    expect_ok(bess_close(db));
    serve_end(_i & 2 ? SIGKILL : SIGTERM);

    db = open_or_create("served/db");
    ck_assert_int_eq(cell_value(db, 0), _i & 1 ? 10 : 5);
    add_five(db);
    serve_start();
    expect_refusal(uri("db?log=log"), 0, BESS_BUSY, "another process");
    expect_ok(bess_close(db));
    db = join("log");
    ck_assert_int_eq(cell_value(db, 0), _i & 1 ? 15 : 10);
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
    expect_exit(0, "check", "served/db");
}
END_TEST

START_TEST(embedded_use_does_not_pass_over_an_absent_node)
{
    served.lease = "300ms";
    serve_start();
    cells_create(uri("db?log=first"));
    die_after_adding("dead", 0, 5);
    serve_end(SIGTERM);
    expect_exit(0, "stat", "served/db");
    expect_in(printed, "/dead");
    bess_db *db = open_or_create("file:served/db?wait=100ms");
    expect_status(cell_try_add(db, 0, 1), BESS_UNAVAILABLE);
    expect_message("/dead");
    expect_ok(bess_close(db));
    serve_start();
    db = join("dead");
    ck_assert_int_eq(cell_value(db, 0), 5);
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
}
END_TEST

START_TEST(name_cannot_leave_the_folder)
{
    serve_start();
    cells_create("outside");
    require(symlink("../outside", "served/link") == 0 && symlink("../new", "served/dangling") == 0);
    uint64_t before = fingerprint("outside");
    static const char *const names[] = {"..",       ".",     "../outside",  "..%2Foutside", "%2E%2E",
                                        "/outside", "link/", "a/../../new", "a%0Ab",        "a%00b",
                                        ""};
    for (size_t i = 0; i < sizeof names / sizeof *names; i++)
        expect_refusal(uri("%s?log=log", names[i]), BESS_CREATE, BESS_INVALID, "");
    expect_refusal(uri("%0256d?log=log", 0), BESS_CREATE, BESS_INVALID, "255");
    expect_refusal(uri("link?log=log"), 0, BESS_DENIED, "symbolic link");
    expect_refusal(uri("dangling?log=log"), BESS_CREATE, BESS_DENIED, "symbolic link");
    require(fingerprint("outside") == before && access("new", F_OK) != 0);

    cells_create(uri("%s?log=log", "file:caf%C3%A9%20%3F%252F.."));
    require(access("served/file:café ?%2F../data", F_OK) == 0);
    serve_end(SIGTERM);
}
END_TEST

static void open_the_same_log(int unused)
{
    (void)unused;
    expect_refusal(uri("db?log=log"), 0, BESS_BUSY, "in use");
}

START_TEST(mistakes_in_opening_are_named)
{
    serve_start();
    expect_refusal(uri("db?log=log"), 0, BESS_NOT_FOUND, "no database");
    expect_exit(1, "stat", uri("db"));
    expect_refusal(uri("db"), 0, BESS_NOT_FOUND, "no database");
    require(access("served/db", F_OK) != 0);
    cells_create(uri("db?log=log"));
    cells_create(uri("other?log=other"));
    expect_refusal(uri("db?log=served/other/log"), 0, BESS_CORRUPT, "another database");

    bess_db *db = join("log"), *second = join("./log/"), *reader = join(NULL);
    require(counter(second, "relocated"));
    expect_end(child_start(open_the_same_log, 0), 0);
    expect_ok(bess_close(open_or_create(uri("other?log=log"))));
    expect_exit(0, "check", uri("db?log=log"));
    expect_status(cell_try_add(reader, 0, 1), BESS_INVALID);
    add_five(second);
    require(cell_value(db, 0) == 5 && cell_value(reader, 0) == 5);
    require(!bess_close(db) && !bess_close(second) && !bess_close(reader));

    char taken[32];
    snprintf(taken, sizeof taken, "127.0.0.1:%d", served.port);
    expect_exit(1, "serve", "elsewhere", "--listen", taken);
    expect_in(complained, "in use");
    serve_end(SIGINT);
}
END_TEST

static struct gate gate;

static void fork_and_die(int unused)
{
    (void)unused;
    bess_db *db = join("log");
    add_five(db);
    if (!fork()) {
        expect_status(cell_try_add(db, 0, 1), BESS_INVALID);
        expect_ok(bess_close(db));
        bess_db *own = join("own");
        expect_ok(cell_try_add(own, 1, 1));
        expect_ok(bess_close(own));
        gate_open(gate);
        pause();
    }
    gate_pass(gate);
    add_five(db);
    raise(SIGKILL);
}

START_TEST(forked_child_keeps_neither_connection_nor_log)
{
    served.lease = "1h";
    serve_start();
    cells_create(uri("db?log=first"));
    gate = gate_make();
    expect_end(child_start(fork_and_die, 0), -SIGKILL);
    bess_db *db = join("log");
    require(cell_value(db, 0) == 10 && cell_value(db, 1) == 1);
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
}
END_TEST

static void *open_and_close(void *log)
{
    expect_ok(bess_close(join(log)));
    return NULL;
}

START_TEST(open_that_waits_for_its_server_holds_up_no_other_thread)
{
    served.holds_syncs = true;
    serve_start();
    cells_create(uri("db?log=first"));
    make_file("hold", "", 0);
    pthread_t threads[2];
    for (int i = 0; i < 2; i++)
        require(pthread_create(&threads[i], NULL, open_and_close, "log") == 0);
    await(node_row("log"));
    cells_create("local");
    expect_end(child_start(open_the_same_log, 0), 0);
    require(pthread_tryjoin_np(threads[0], NULL) == EBUSY && unlink("hold") == 0);
    require(pthread_join(threads[0], NULL) == 0 && pthread_join(threads[1], NULL) == 0);
    serve_end(SIGTERM);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, folder_moves_between_embedded_and_served_use, 0, 4);
    tcase_add_test(tests, embedded_use_does_not_pass_over_an_absent_node);
    tcase_add_test(tests, name_cannot_leave_the_folder);
    tcase_add_test(tests, mistakes_in_opening_are_named);
    tcase_add_test(tests, forked_child_keeps_neither_connection_nor_log);
    tcase_add_test(tests, open_that_waits_for_its_server_holds_up_no_other_thread);
}
