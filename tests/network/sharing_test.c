/* Nodes that share pages: locks, deadlocks, leases, and a server that comes and goes. */
#include "tests/network/served.h"

static struct gate gates[2];

static void start(void)
{
    gates[0] = gate_make();
    gates[1] = gate_make();
    serve_start();
    cells_create(uri("db?log=first"));
}

struct crossing {
    int side, attempts, clean_ups, conflicts;
    bool nested;
};

static void count_clean_up(void *arg, int status)
{
    struct crossing *crossing = arg;
    crossing->clean_ups++;
    crossing->conflicts += status == BESS_CONFLICT;
}

static int take_the_other(bess_db *db, void *arg)
{
    struct crossing *crossing = arg;
    bess_defer(db, count_clean_up, crossing);
    *cell(db, !crossing->side) += 10;
    return 0;
}

static int cross(bess_db *db, void *arg)
{
    struct crossing *crossing = arg;
    bess_defer(db, count_clean_up, crossing);
    *(volatile int64_t *)cell(db, crossing->side) += 1;
    if (crossing->attempts++ == 0) {
        gate_open(gates[crossing->side]);
        gate_pass(gates[!crossing->side]);
    }
    /* The savepoint's result is ignored: a victim must not get as far as that. */
    (void)(crossing->nested ? bess_run(db, 0, take_the_other, arg) : take_the_other(db, arg));
    return 0;
}

START_TEST(deadlock_victim_is_run_again)
{
    served.lease = "60s";
    start();
    struct crossing *sides = shared_memory(2 * sizeof *sides);
    pid_t children[2];
    for (int side = 0; side < 2; side++) {
        sides[side] = (struct crossing){.side = side, .nested = _i};
        children[side] = child_fork();
        if (children[side])
            continue;
        bess_db *db = join(side ? "right" : "left");
        expect_ok(bess_run(db, 0, cross, &sides[side]));
        _exit(bess_close(db) != BESS_OK);
    }
    expect_end(children[0], 0);
    expect_end(children[1], 0);
    int attempts = sides[0].attempts + sides[1].attempts, conflicts = sides[0].conflicts + sides[1].conflicts;
    ck_assert_int_ge(attempts, 3);
    ck_assert_int_ge(conflicts, attempts - 1); /* the first victim had two clean-ups */
    ck_assert_int_eq(sides[0].clean_ups + sides[1].clean_ups, conflicts + 4);
    bess_db *db = join(NULL);
    require(cell_value(db, 0) == 11 && cell_value(db, 1) == 11);
    expect_ok(bess_close(db));
    expect_exit(0, "stat", "--json", uri("db"));
    ck_assert_int_ge(number_in(json_array_get(printed_json(), 0), "deadlocks"), 1);
    serve_end(SIGTERM);
}
END_TEST

START_TEST(busy_node_does_not_starve_another)
{
    start();
    _Atomic int64_t *commits = shared_memory(2 * sizeof *commits), *enough = commits + 1;
    pid_t hog = child_fork();
    if (!hog) {
        bess_db *db;
        expect_ok(bess_open(uri("db?log=hog&wait=60s"), BESS_LAZY, &db));
        for (; !*enough; ++*commits)
            expect_ok(cell_try_add(db, 0, 1));
        _exit(bess_close(db) != BESS_OK);
    }
    bess_db *db = join("modest");
    for (int i = 0; i < 20; i++) {
        int64_t before = *commits;
        await(*commits > before + 1);
        expect_ok(cell_try_add(db, 0, 1));
    }
    *enough = true;
    expect_end(hog, 0);
    ck_assert_int_eq(cell_value(db, 0), *commits + 20);
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
}
END_TEST

START_TEST(warm_commit_sends_no_message)
{
    served.lease = "1h";
    start();
    bess_db *db = join("log");
    expect_ok(cell_try_add(db, 0, 1));
    uint64_t messages = counter(db, "messages"), forces = counter(db, "log_forces");
    require(messages > 0 && kill(served.process, SIGSTOP) == 0);
    for (int i = 0; i < 50; i++)
        expect_ok(cell_try_add(db, 0, 1));
    ck_assert_uint_eq(counter(db, "messages"), messages);
    ck_assert_uint_ge(counter(db, "log_forces"), forces + 50);
    require(kill(served.process, SIGCONT) == 0);
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
}
END_TEST

static int restart_midway(bess_db *db, void *arg)
{
    int *signal = arg;
    *(volatile int64_t *)cell(db, 1) += 1;
    if (*signal) {
        serve_end(*signal);
        serve_start();
        *signal = 0;
    }
    *cell(db, 2) += 1;
    return 0;
}

START_TEST(program_rides_out_a_restart)
{
    start();
    bess_db *db = join("log");
    expect_ok(cell_try_add(db, 0, 5));
    expect_ok(bess_run(db, 0, restart_midway, &(int){_i ? SIGTERM : SIGKILL}));
    ck_assert_uint_ge(counter(db, "rejoins"), 2);
    serve_end(_i ? SIGTERM : SIGKILL);
    serve_start();
    bess_db *reader = join(NULL); /* the idle node must rejoin by itself */
    require(cell_value(reader, 0) == 5 && cell_value(reader, 1) == 1 && cell_value(reader, 2) == 1);
    expect_ok(bess_close(reader));
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
}
END_TEST

START_TEST(server_that_stays_away_is_reported_and_nothing_is_lost)
{
    start();
    bess_db *db;
    expect_ok(bess_open(uri("db?log=log&wait=300ms"), 0, &db));
    await(cell_try_add(db, 0, 5) == BESS_OK);
    serve_end(SIGKILL);
    expect_status(cell_try_add(db, 1, 1), BESS_UNAVAILABLE);
    expect_message("127.0.0.1");
    expect_status(bess_close(db), BESS_UNAVAILABLE);
    expect_message("safe in the log");
    serve_start();
    db = join("log");
    require(cell_value(db, 0) == 5 && cell_value(db, 1) == 0);
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
}
END_TEST

static int read_across_a_stop(bess_db *db, void *arg)
{
    int64_t *seen = arg;
    seen[0] = *(volatile int64_t *)cell(db, 0);
    if (!seen[1]++)
        raise(SIGSTOP);
    return 0;
}

static void read_and_stop(int inside)
{
    bess_db *db = join(NULL);
    int64_t seen[] = {cell_value(db, 0), !inside};
    if (!inside)
        raise(SIGSTOP);
    expect_ok(bess_run(db, 0, read_across_a_stop, seen));
    ck_assert_int_eq(seen[0], 7);
    expect_ok(bess_close(db));
}

START_TEST(reader_stopped_past_its_lease_reads_nothing_stale)
{
    served.lease = "300ms";
    start();
    pid_t reader = child_start(read_and_stop, _i);
    int status;
    require(waitpid(reader, &status, WUNTRACED) == reader && WIFSTOPPED(status));
    bess_db *db = join("log");
    expect_ok(cell_try_add(db, 0, 7));
    require(kill(reader, SIGCONT) == 0);
    expect_end(reader, 0);
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
}
END_TEST

enum { CROWDS = 8, CROWD = 32 };

static void read_in_a_crowd(int unused)
{
    (void)unused;
    bess_db *readers[CROWD];
    for (int i = 0; i < CROWD; i++) {
        expect_ok(bess_open(uri("db?wait=60s&cache=256K"), BESS_READ_ONLY, &readers[i]));
        require(cell_value(readers[i], 0) == 0);
    }
    gate_open(gates[0]);
    gate_pass(gates[1]);
    for (int i = 0; i < CROWD; i++) {
        require(cell_value(readers[i], 0) == 3);
        expect_ok(bess_close(readers[i]));
    }
}

START_TEST(write_calls_back_256_nodes)
{
    served.lease = "60s";
    start();
    pid_t crowds[CROWDS];
    for (int i = 0; i < CROWDS; i++)
        crowds[i] = child_start(read_in_a_crowd, 0);
    for (int i = 0; i < CROWDS; i++)
        gate_pass(gates[0]);
    bess_db *db = join("log");
    expect_ok(cell_try_add(db, 0, 3));
    expect_exit(0, "stat", "--json", uri("db"));
    json_t *facts = json_array_get(printed_json(), 0);
    ck_assert_uint_eq(json_array_size(json_object_get(facts, "nodes")), 257);
    ck_assert_int_ge(number_in(facts, "callbacks"), 256);
    for (int i = 0; i < CROWDS; i++)
        gate_open(gates[1]);
    for (int i = 0; i < CROWDS; i++)
        expect_end(crowds[i], 0);
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, deadlock_victim_is_run_again, 0, 2);
    tcase_add_test(tests, busy_node_does_not_starve_another);
    tcase_add_test(tests, warm_commit_sends_no_message);
    tcase_add_loop_test(tests, program_rides_out_a_restart, 0, 2);
    tcase_add_test(tests, server_that_stays_away_is_reported_and_nothing_is_lost);
    tcase_add_loop_test(tests, reader_stopped_past_its_lease_reads_nothing_stale, 0, 2);
    tcase_add_test(tests, write_calls_back_256_nodes);
}
