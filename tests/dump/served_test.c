/* Dumping and loading through a server that is lost, and among other nodes. */
#include "tests/dump/trouble.h"

#include "client/handle.h"
#include "tests/network/served.h"

static void restart_server(void)
{
    serve_end(SIGKILL);
    serve_start();
}

START_TEST(a_load_outlasts_a_lost_server)
{
    make_dump("source", 1000);
    plan = read_dump();
    serve_start();
    bess_db *db = open_or_create(uri("db?wait=60s&cache=256K&log=log"));
    trouble = restart_server;
    trouble_at = reports + 3000;
    expect_ok(load_plan(db, plan, meet_trouble));
    require(reports > trouble_at);
    expect_ok(bess_close(db));
    db = join(NULL);
    expect_loaded(db);
    expect_ok(dump_to(db, "again", go_on));
    shell("cmp dump again");
    expect_ok(bess_close(db));
    plan_free(plan);
}
END_TEST

static struct gate rival_has_read, load_has_read;

/* It has read the catalog, which the load needs. Then it wants the header, which the load has read. */
static int be_rival(bess_db *db, void *unused)
{
    (void)unused;
    db->user.retries = UINT32_MAX - 1; /* so the load is the victim */
    require(!bess_root(db, "none", NULL));
    static bool has_waited;
    if (!has_waited) {
        gate_open(rival_has_read);
        gate_pass(load_has_read);
    }
    has_waited = true;
    bess_new(db, &(bess_type){"rival", 1, NULL, 0});
    return 1;
}

static void run_rival(int unused)
{
    (void)unused;
    bess_db *db = join("rival");
    expect_status(bess_run(db, 0, be_rival, NULL), 1);
    expect_ok(bess_close(db));
}

static int release_rival(void *unused, uint64_t done, uint64_t total)
{
    (void)unused, (void)done, (void)total;
    if (!reports++)
        gate_open(load_has_read);
    return 0;
}

START_TEST(a_load_outlasts_a_deadlock)
{
    make_dump("source", 100);
    plan = read_dump();
    served.lease = "60s"; /* so that only the deadlock ends an attempt */
    serve_start();
    bess_db *db = open_or_create(uri("db?wait=60s"));
    rival_has_read = gate_make();
    load_has_read = gate_make();
    pid_t rival = child_start(run_rival, 0);
    gate_pass(rival_has_read);
    reports = 0;
    expect_ok(load_plan(db, plan, release_rival));
    require(db->user.retries > 0);
    expect_end(rival, 0);
    expect_loaded(db);
    expect_ok(bess_close(db));
    plan_free(plan);
}
END_TEST

static int add_early_type(bess_db *db, void *unused)
{
    (void)unused;
    bess_new(db, &(bess_type){"a", 1, NULL, 0});
    return 0;
}

static void change_database(int unused)
{
    (void)unused;
    bess_db *db = join("writer");
    expect_ok(bess_run(db, 0, add_early_type, NULL));
    expect_ok(bess_close(db));
}

static void restart_and_change(void)
{
    restart_server();
    expect_end(child_start(change_database, 0), 0);
}

START_TEST(a_dump_that_loses_its_server_repeats_nothing)
{
    serve_start();
    make_dump(uri("db"), 1200);
    uint64_t all = reports;
    bess_db *db;
    expect_ok(bess_open(uri("db?wait=60s&cache=256K"), BESS_READ_ONLY, &db));
    trouble = _i ? restart_and_change : restart_server;
    trouble_at = all / 3;
    expect_status(dump_to(db, "again", meet_trouble), _i ? BESS_UNAVAILABLE : BESS_OK);
    if (_i)
        expect_message("changed since");
    else
        ck_assert_uint_gt(reports, all);
    shell(_i ? "test -s again && cmp again dump 2>&1 | grep -q 'EOF on again'" : "cmp again dump");
    expect_ok(bess_close(db));
}
END_TEST

static struct gate writer_has_begun;

/* Against the dump's order, so that the two deadlock. */
static int add_to_every_cell(bess_db *db, void *unused)
{
    (void)unused;
    for (int i = CELLS - 1; i >= 0; i--)
        ++*cell(db, i);
    return 0;
}

static void add_to_all_cells(int unused)
{
    (void)unused;
    bess_db *db = join("writer");
    for (int i = 0; i < 100000 && access("enough", F_OK) != 0; i++) {
        expect_ok(bess_run(db, BESS_LAZY, add_to_every_cell, NULL));
        if (!i)
            gate_open(writer_has_begun);
    }
    expect_ok(bess_close(db));
}

START_TEST(a_dump_among_writers_is_of_one_moment)
{
    serve_start();
    cells_create(uri("db"));
    writer_has_begun = gate_make();
    pid_t writer = child_start(add_to_all_cells, 0);
    gate_pass(writer_has_begun);
    for (int round = 0; round < 10; round++) {
        expect_exit(0, "dump", uri("db?wait=60s"));
        shell("jq -se '[.[] | select(.is == \"object\") | .bytes] | unique | length == 1 and .[0] != \"\"' "
              "stdout >/dev/null");
    }
    make_file("enough", "", 0);
    expect_end(writer, 0);
}
END_TEST

/* By its URI, and by the path of a folder that the server owns. */
START_TEST(a_failed_load_leaves_a_server_an_empty_database)
{
    make_dump("source", 100);
    serve_start();
    require(setenv("URI", _i ? "served/db" : uri("db"), 1) == 0);
    shell("sed '/\"root\"/p; $s/,.*/}/' dump | " BIN_DIR "/bess load \"$URI\" 2>&1 | grep -q 'is a root'");
    shell(BIN_DIR "/bess load \"$URI\" <dump && " BIN_DIR "/bess dump \"$URI\" | cmp - dump");
    expect_exit(0, "check", uri("db"));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_load_outlasts_a_lost_server);
    tcase_add_test(tests, a_load_outlasts_a_deadlock);
    tcase_add_loop_test(tests, a_dump_that_loses_its_server_repeats_nothing, 0, 2);
    tcase_add_test(tests, a_dump_among_writers_is_of_one_moment);
    tcase_add_loop_test(tests, a_failed_load_leaves_a_server_an_empty_database, 0, 2);
}
