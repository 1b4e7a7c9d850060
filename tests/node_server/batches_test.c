/* Commits that wait together behind a force that is held up. */
#include "tests/node_server/machine.h"

enum { UNANSWERED = 1 };

static struct gate gates[CELLS];
static _Atomic int *statuses;
static pid_t node, programs[CELLS];
static bess_db *onlooker;

static void add_twice(int index)
{
    bess_db *db = attach(index % 2);
    expect_ok(cell_try_add(db, index, 1));
    statuses[index] = UNANSWERED;
    gate_pass(gates[index]);
    int rc = cell_try_add(db, index, 1);
    if (rc)
        expect_message("may or may not have");
    statuses[index] = rc;
}

/* Program 0 is at the disk. Program 1 is the first of the next batch, and answers for the rest. */
static void line_up(void)
{
    serve_start();
    cells_create(uri("db?log=maker&wait=60s"));
    node = node_start_with(HELD_SYNCS);
    statuses = shared_memory(CELLS * sizeof *statuses);
    for (int i = 0; i < CELLS; i++) {
        gates[i] = gate_make();
        programs[i] = child_start(add_twice, i);
        await(statuses[i] == UNANSWERED);
    }
    onlooker = attach(true);
    uint64_t commits = counter(onlooker, "commits");
    make_file("hold", "", 0);
    for (int i = 0; i < CELLS; i++) {
        gate_open(gates[i]);
        commits++;
        await(counter(onlooker, "commits") == commits && access("held", F_OK) == 0);
    }
    for (int i = 0; i < CELLS; i++)
        ck_assert_int_eq(statuses[i], UNANSWERED);
}

static void release_and_expect(int status)
{
    require(unlink("hold") == 0);
    for (int i = 0; i < CELLS; i++) {
        if (!programs[i])
            continue;
        expect_end(programs[i], 0);
        ck_assert_int_eq(statuses[i], status);
    }
}

static void restart_and_expect(int64_t value)
{
    expect_ok(bess_close(onlooker));
    node = node_start("node", NULL);
    bess_db *db = attach(false);
    for (int i = 0; i < CELLS; i++)
        ck_assert_int_eq(cell_value(db, i), value);
    expect_ok(bess_close(db));
    machine_end(node);
}

START_TEST(one_force_answers_a_batch_though_a_program_in_it_is_killed)
{
    line_up();
    uint64_t forces = counter(onlooker, "log_forces");
    kill_child(programs[_i]);
    programs[_i] = 0;
    release_and_expect(BESS_OK);
    ck_assert_uint_eq(counter(onlooker, "log_forces"), forces + 2);
    node_end(node, SIGKILL);
    restart_and_expect(2);
}
END_TEST

START_TEST(a_stop_waits_for_the_answers)
{
    line_up();
    require(kill(node, SIGTERM) == 0);
    await(bess_run(onlooker, BESS_READ_ONLY | BESS_LAZY, do_nothing, NULL) == BESS_UNAVAILABLE);
    release_and_expect(BESS_OK);
    expect_end(node, 0);
    restart_and_expect(2);
}
END_TEST

START_TEST(a_failed_force_acknowledges_none)
{
    line_up();
    make_file("fail", "", 0);
    release_and_expect(BESS_OUTCOME_UNKNOWN);
    expect_end(node, 1);
    require(unlink("fail") == 0);
    restart_and_expect(1);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, one_force_answers_a_batch_though_a_program_in_it_is_killed, 0, CELLS);
    tcase_add_test(tests, a_stop_waits_for_the_answers);
    tcase_add_test(tests, a_failed_force_acknowledges_none);
}
