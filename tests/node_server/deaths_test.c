/* Programs and node servers that are killed, stopped or idle. */
#include "tests/node_server/machine.h"

static struct gate reached;

static void wait_to_be_killed(void)
{
    gate_open(reached);
    for (int i = 0; i < 300; i++)
        sleep(1);
}

static int change_and_hang(bess_db *db, void *logs)
{
    *cell(db, 0) += 100;
    *(int64_t *)bess_write(db, cell(db, 1), sizeof(int64_t)) += 100;
    if (logs)
        expect_ok(bess_run(db, 0, do_nothing, NULL));
    memset(cell(db, 0) - 8, 0xff, 100);
    wait_to_be_killed();
    return 0;
}

/* Its own commits come first, so that the pages have records that the page server lacks. */
static void die_in_a_transaction(int variant)
{
    bess_db *db = attach(variant & 1);
    for (int i = 0; i < 4; i++)
        expect_ok(cell_try_add(db, i % 2, 1));
    if (variant & 4 && !child_fork()) /* a child that outlives it */
        for (int i = 0; i < 300; i++)
            sleep(1);
    (void)bess_run(db, 0, change_and_hang, variant & 2 ? db : NULL);
}

static int check_cells(bess_db *db, void *unused)
{
    (void)unused;
    require(*cell(db, 0) == 2 && *cell(db, 1) == 2 && cell(db, 0)[-8] == 0 && cell(db, 0)[1] == 0);
    return 0;
}

START_TEST(a_killed_program_is_rolled_back)
{
    pid_t node = machine_start(NULL);
    reached = gate_make();
    pid_t program = child_start(die_in_a_transaction, _i);
    gate_pass(reached);
    bess_db *db = attach(false), *rival = join(NULL);
    expect_ok(cell_try_add(db, 3, 1));
    kill_child(program);
    expect_ok(bess_run(db, 0, check_cells, NULL));
    expect_ok(bess_run(rival, 0, check_cells, NULL));
    ck_assert_uint_eq(counter(db, "rejoins"), 1);
    expect_ok(bess_close(db));
    expect_ok(bess_close(rival));
    machine_end(node);
}
END_TEST

static int change_both(bess_db *db, void *unused)
{
    (void)unused;
    *cell(db, 1) += 100;
    *cell(db, 0) += 100;
    return 0;
}

static void wait_for_a_dead_node(int unused)
{
    (void)unused;
    (void)bess_run(open_or_create(uri("db?node=node&wait=1h")), 0, change_both, NULL);
}

START_TEST(a_program_that_is_killed_while_it_waits_holds_up_nobody)
{
    pid_t node = machine_start(NULL);
    die_after_adding("dead", 0, 1);
    pid_t program = child_start(wait_for_a_dead_node, 0);
    await(node_is("node.log", "waiting"));
    bess_db *db = attach(false);
    expect_ok(cell_try_add(db, 3, 1));
    kill_child(program);
    ck_assert_int_eq(cell_value(db, 1), 0);
    expect_ok(bess_close(db));
    expect_exit(0, "recover", uri("db?log=dead"));
    machine_end(node);
}
END_TEST

static void stop_between_transactions(int copies)
{
    bess_db *db = attach(copies);
    for (int i = 0; i < 3; i++)
        expect_ok(cell_try_add(db, 0, 1));
    require(cell_value(db, 1) == 0);
    raise(SIGSTOP);
    require(cell_value(db, 0) == 13 && cell_value(db, 1) == 20);
    expect_ok(cell_try_add(db, 0, 1));
}

START_TEST(a_stopped_program_delays_nobody_and_sees_what_they_did)
{
    pid_t node = machine_start(NULL), program = child_start(stop_between_transactions, _i);
    require(waitpid(program, NULL, WUNTRACED) == program);
    bess_db *db = open_or_create(uri("db?node=node&wait=0")), *rival = join("rival");
    expect_ok(cell_try_add(db, 0, 10));
    expect_ok(cell_try_add(rival, 1, 20));
    require(counter(db, "lock_waits") == 0 && kill(program, SIGCONT) == 0);
    expect_end(program, 0);
    ck_assert_int_eq(cell_value(rival, 0), 14);
    expect_ok(bess_close(db));
    expect_ok(bess_close(rival));
    machine_end(node);
}
END_TEST

static int read_as_the_node_dies(bess_db *db, void *node)
{
    require(*cell(db, 0) == 1);
    node_end(*(pid_t *)node, SIGKILL);
    return 0;
}

/* The lease is still good, so only the node's pulse can tell a warm reader. */
START_TEST(when_the_node_dies_its_programs_are_told_and_can_open_again)
{
    served.lease = "60s";
    pid_t node = machine_start(NULL);
    bess_db *db = attach(false), *again;
    expect_ok(cell_try_add(db, 0, 1));
    require(cell_value(db, 0) == 1);
    if (_i)
        expect_status(bess_run(db, BESS_READ_ONLY, read_as_the_node_dies, &node), BESS_UNAVAILABLE);
    else
        node_end(node, SIGKILL);
    expect_status(bess_run(db, BESS_READ_ONLY, do_nothing, NULL), BESS_UNAVAILABLE);
    expect_message("lost the node server at \"node\"");
    expect_status(bess_open(uri("db?node=node"), 0, &again), BESS_UNAVAILABLE);
    expect_ok(bess_close(db));

    /* It rejoins unasked, for others may be waiting. */
    node = node_start("node", NULL);
    bess_db *rival = join("rival");
    expect_ok(cell_try_add(rival, 0, 1));
    expect_ok(bess_close(rival));
    db = attach(false);
    ck_assert_int_eq(cell_value(db, 0), 2);
    expect_ok(bess_close(db));
    machine_end(node);
}
END_TEST

static int add_as_the_node_stops(bess_db *db, void *node)
{
    ++*cell(db, 0);
    require(kill(*(pid_t *)node, SIGSTOP) == 0 && waitpid(*(pid_t *)node, NULL, WUNTRACED) > 0);
    return 0;
}

START_TEST(a_commit_that_a_stopped_node_does_not_answer_is_in_doubt)
{
    served.lease = "60s";
    pid_t node = machine_start(NULL);
    bess_db *db = open_or_create(uri("db?node=node&wait=100ms"));
    expect_status(bess_run(db, 0, add_as_the_node_stops, &node), BESS_OUTCOME_UNKNOWN);
    expect_message("does not answer");
    require(kill(node, SIGCONT) == 0);
    bess_db *again = attach(false);
    int64_t value = cell_value(again, 0);
    require(value == 0 || value == 1);
    expect_status(cell_try_add(db, 0, 1), BESS_UNAVAILABLE);
    expect_ok(bess_close(db));
    require(cell_value(again, 0) == value);
    expect_ok(bess_close(again));
    machine_end(node);
}
END_TEST

START_TEST(a_node_stops_cleanly_though_a_program_is_still_writing)
{
    pid_t node = machine_start(NULL);
    reached = gate_make();
    pid_t program = child_start(die_in_a_transaction, 2);
    gate_pass(reached);
    node_end(node, SIGTERM);
    require(access("node", F_OK) != 0);
    shell("rm -r node.log");
    bess_db *db = join(NULL);
    expect_ok(bess_run(db, 0, check_cells, NULL));
    expect_ok(bess_close(db));
    kill_child(program);
    serve_end(SIGTERM);
}
END_TEST

START_TEST(programs_ride_out_a_restart_of_the_page_server)
{
    pid_t node = machine_start(NULL);
    bess_db *db = attach(false), *idle = attach(true);
    expect_ok(cell_try_add(db, 0, 1));
    require(cell_value(idle, 1) == 0);
    serve_end(SIGKILL);
    serve_start();
    expect_ok(cell_try_add(db, 1, 1));
    require(cell_value(idle, 0) == 1 && cell_value(idle, 1) == 1);
    expect_ok(bess_close(db));
    expect_ok(bess_close(idle));
    machine_end(node);
}
END_TEST

START_TEST(a_database_that_could_not_be_closed_is_recovered_unasked)
{
    enum { MORE_THAN_ARE_KEPT = 17 };
    pid_t node = machine_start(NULL);
    bess_db *db;
    await(bess_open(uri("db?node=node&wait=1s"), 0, &db) == BESS_OK);
    await(cell_try_add(db, 0, 1) == BESS_OK);
    expect_ok(bess_close(db));
    serve_end(SIGKILL);
    for (int i = 0; i < MORE_THAN_ARE_KEPT; i++) {
        char path[32];
        snprintf(path, sizeof path, "node.own/%d", i);
        expect_ok(bess_close(open_or_create(path)));
    }
    expect_in(serve_said(), "could not close");
    serve_start();
    db = join("rival");
    ck_assert_int_eq(cell_value(db, 0), 1);
    expect_ok(bess_close(db));
    machine_end(node);
}
END_TEST

/* After a clean stop the log may be deleted. */
START_TEST(a_node_that_has_yet_to_recover_does_not_stop_cleanly)
{
    pid_t node = machine_start(NULL);
    bess_db *db = attach(false);
    expect_ok(cell_try_add(db, 0, 1));
    expect_ok(bess_close(db));
    node_end(node, SIGKILL);
    serve_end(SIGTERM);
    node = node_start("node", NULL);
    require(kill(node, SIGTERM) == 0);
    expect_end(node, 1);
    expect_in(serve_said(), "keep the log");
}
END_TEST

static int touch_many_pages(bess_db *db, void *dies)
{
    for (int index = 0; index < CELLS; index++)
        for (int page = 0; page < 20; page++)
            cell(db, index)[-512L * page]++;
    if (dies)
        raise(SIGKILL);
    return 0;
}

static void die_with_many_pages(int unused)
{
    (void)unused;
    bess_db *db = open_or_create("node.own/db");
    expect_ok(bess_run(db, 0, touch_many_pages, NULL));
    (void)bess_run(db, 0, touch_many_pages, db);
}

/* They are more than the page server's buffer holds, so it writes the first while the last are shipped. */
START_TEST(a_killed_programs_pages_may_reach_the_disk_while_they_are_salvaged)
{
    pid_t node = node_start("node", (const char *[]){"--cache", "2M", NULL});
    cells_create("node.own/db");
    for (int i = 0; i < 3; i++)
        expect_end(child_start(die_with_many_pages, 0), -SIGKILL);
    bess_db *db = open_or_create("node.own/db");
    ck_assert_int_eq(cell_value(db, 0), 3);
    expect_ok(bess_close(db));
    node_end(node, SIGTERM);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_killed_program_is_rolled_back, 0, 5);
    tcase_add_test(tests, a_killed_programs_pages_may_reach_the_disk_while_they_are_salvaged);
    tcase_add_test(tests, a_program_that_is_killed_while_it_waits_holds_up_nobody);
    tcase_add_loop_test(tests, a_stopped_program_delays_nobody_and_sees_what_they_did, 0, 2);
    tcase_add_loop_test(tests, when_the_node_dies_its_programs_are_told_and_can_open_again, 0, 2);
    tcase_add_test(tests, a_commit_that_a_stopped_node_does_not_answer_is_in_doubt);
    tcase_add_test(tests, a_node_stops_cleanly_though_a_program_is_still_writing);
    tcase_add_test(tests, a_database_that_could_not_be_closed_is_recovered_unasked);
    tcase_add_test(tests, a_node_that_has_yet_to_recover_does_not_stop_cleanly);
    tcase_add_test(tests, programs_ride_out_a_restart_of_the_page_server);
}
