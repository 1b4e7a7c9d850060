/* Nodes that died with commits in their logs: bess stat, bess recover and bess abandon. */
#include "tests/network/served.h"

#include <limits.h>

static void start_with_a_death(void)
{
    served.lease = "300ms";
    serve_start();
    cells_create(uri("db?log=first"));
    die_after_adding("dead", 0, 5);
    await(node_is("dead", "absent"));
}

static void expect_cell(int index, int64_t value)
{
    bess_db *db = join(NULL);
    ck_assert_int_eq(cell_value(db, index), value);
    expect_ok(bess_close(db));
}

static void restart(void)
{
    serve_end(SIGKILL);
    serve_start();
}

static void add_one(int index)
{
    bess_db *db = join("waiter");
    expect_ok(cell_try_add(db, index, 1));
    expect_ok(bess_close(db));
}

START_TEST(absent_node_holds_up_only_its_pages_and_is_named)
{
    start_with_a_death();
    char id[32], host[HOST_NAME_MAX + 1] = "", log[PATH_MAX];
    require(gethostname(host, HOST_NAME_MAX) == 0 && realpath("dead", log));
    snprintf(id, sizeof id, "%s", text_in(node_row("dead"), "id") + strlen("0x"));
    add_one(1);

    bess_db *db;
    expect_ok(bess_open(uri("db?log=hasty&wait=500ms"), 0, &db));
    expect_status(cell_try_add(db, 0, 1), BESS_UNAVAILABLE);
    expect_message(id);
    expect_message(host);
    expect_message(log);
    expect_ok(bess_close(db));

    pid_t waiter = child_start(add_one, 0);
    await(number_in(node_row("dead"), "holds_up") == 1);
    await(node_is("waiter", "waiting"));
    require(number_in(node_row("dead"), "exclusive") > 0 && !strcmp(text_in(node_row("dead"), "host"), host));
    expect_exit(0, "stat", uri("db"));
    for (const char *const *part = (const char *[]){id, host, log, "absent", "holds_up", NULL}; *part; part++)
        expect_in(printed, *part);

    expect_exit(0, "recover", uri("db?log=dead"));
    expect_in(printed, id);
    expect_end(waiter, 0);
    expect_cell(0, 6);
    require(!node_row("dead"));
    serve_end(SIGTERM);
}
END_TEST

START_TEST(recover_takes_a_moved_or_copied_log)
{
    start_with_a_death();
    shell(_i & 1 ? "cp -r dead 'else where'" : "mv dead 'else where'");
    if (_i & 2)
        restart();
    expect_exit(2, "recover", uri("db"));
    expect_exit(1, "recover", uri("db?log=mistyped"));
    expect_in(complained, "/dead");
    require(access("mistyped", F_OK) != 0);
    expect_exit(1, "recover", uri("db?log=."));
    expect_exit(0, "recover", uri("db?log=else%%20where&wait=60s"));
    expect_in(printed, "recovered node");
    add_one(0);
    for (const char *const *log = (const char *[]){"else%20where", "first", "mistyped", NULL}; *log; log++) {
        expect_exit(0, "recover", uri("db?log=%s", *log));
        expect_in(printed, "nothing to recover");
    }
    if (_i & 1) {
        expect_exit(1, "recover", uri("db?log=dead"));
        expect_in(complained, "copies from different times");
    }
    expect_cell(0, 6);
    serve_end(SIGTERM);
}
END_TEST

START_TEST(stale_copy_of_a_log_is_refused)
{
    start_with_a_death();
    shell("cp -r dead stale");
    die_after_adding("dead", 0, 1);
    if (_i)
        restart();
    bess_db *db;
    expect_status(bess_open(uri("db?log=stale&wait=60s"), 0, &db), BESS_CORRUPT);
    expect_message("old copy");
    expect_exit(0, "recover", uri("db?log=dead&wait=60s"));
    expect_cell(0, 6);
    serve_end(SIGTERM);
}
END_TEST

static struct gate turns[2];

/* The two take turns on one cell, so that each one's replay needs the other's. */
static void alternate(int side)
{
    bess_db *db = join(side ? "right" : "left");
    for (int i = 0; i < 3; i++) {
        gate_pass(turns[side]);
        expect_ok(cell_try_add(db, 0, side ? 100 : 1));
        gate_open(turns[!side]);
    }
    if (side)
        raise(SIGSTOP);
    pause();
}

static pid_t spawn_recover(const char *log, const char *wait)
{
    const char *command = BIN_DIR "/bess";
    return child_spawn((const char *[]){command, "recover", uri("db?log=%s&wait=%s", log, wait), NULL}, NULL);
}

static void alternate_and_die(void)
{
    turns[0] = gate_make();
    turns[1] = gate_make();
    pid_t left = child_start(alternate, 0), right = child_start(alternate, 1);
    gate_open(turns[0]);
    require(waitpid(right, NULL, WUNTRACED) == right);
    kill_child(left);
    kill_child(right);
    restart();
}

/* One by itself gets as far as it can, and says whom it needs. It needs nobody if the server's periodic write
 * came just before the crash. */
static bool is_stuck_alone(void)
{
    pid_t right = spawn_recover("right", "200ms");
    int ending = child_wait(right);
    require(ending == 0 || (ending == 1 && strstr(child_errors(), "bess recover")));
    return ending == 1;
}

START_TEST(nodes_that_died_together_are_recovered_together)
{
    enum { ROUNDS_MAX = 20 };
    serve_start();
    cells_create(uri("db?log=first"));
    bool is_done = false;
    for (int64_t round = 1; !is_done; round++) {
        require(round <= ROUNDS_MAX);
        alternate_and_die();
        is_done = !_i || is_stuck_alone();
        pid_t left = spawn_recover("left", "60s"), right = spawn_recover("right", "60s");
        expect_end(left, 0);
        expect_end(right, 0);
        expect_cell(0, 303 * round);
    }
    serve_end(SIGTERM);
}
END_TEST

static void type(const char *line)
{
    make_file("typed", line, strlen(line));
    require(freopen("typed", "r", stdin));
}

static bool asks_to_abandon(const char *id)
{
    expect_exit(1, "abandon", "--node", id, uri("db"));
    return strstr(complained, "not confirmed");
}

START_TEST(abandon_asks_and_then_frees_the_locks_for_good)
{
    served.holds_syncs = true;
    start_with_a_death();
    if (_i)
        restart();
    char id[32];
    snprintf(id, sizeof id, "%s", text_in(node_row("dead"), "id"));
    expect_exit(2, "abandon", uri("db"));
    expect_exit(1, "abandon", "--node", "0x123", "--yes", uri("db"));
    type("");
    await(asks_to_abandon(id)); /* once the lease has run out */
    for (const char *const *line = (const char *[]){"\n", "yes\n", "0x123\n", NULL}; *line; line++) {
        type(*line);
        require(asks_to_abandon(id));
        expect_in(printed, "pages at risk:\n  ");
    }

    /* It must not report success before the disk has it. */
    make_file("hold", "", 0);
    type(id);
    const char *command = BIN_DIR "/bess";
    pid_t asker =
        child_spawn((const char *[]){command, "abandon", "--node", id, uri("db?wait=60s"), NULL}, NULL);
    await(!node_row("dead") && access("held", F_OK) == 0);
    usleep(100000);
    require(waitpid(asker, NULL, WNOHANG) == 0 && unlink("hold") == 0);
    expect_end(asker, 0);

    restart();
    require(!node_row("dead"));
    add_one(0);
    expect_exit(1, "recover", uri("db?log=dead"));
    expect_in(complained, "abandoned");
    expect_cell(0, 1);
    expect_exit(0, "check", uri("db"));
    serve_end(SIGTERM);
}
END_TEST

START_TEST(running_node_cannot_be_abandoned_or_displaced)
{
    served.lease = "60s";
    serve_start();
    cells_create(uri("db?log=first"));
    bess_db *db = join("live");
    expect_ok(cell_try_add(db, 0, 1));
    expect_exit(1, "abandon", "--yes", "--node", text_in(node_row("live"), "id"), uri("db"));
    expect_in(complained, "is connected");
    shell("cp -r live copy");
    expect_exit(1, "recover", uri("db?log=copy&wait=100ms"));
    expect_in(complained, "already connected");
    expect_ok(cell_try_add(db, 1, 1));
    ck_assert_uint_eq(counter(db, "rejoins"), 1);
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, absent_node_holds_up_only_its_pages_and_is_named);
    tcase_add_loop_test(tests, recover_takes_a_moved_or_copied_log, 0, 4);
    tcase_add_loop_test(tests, stale_copy_of_a_log_is_refused, 0, 2);
    tcase_add_loop_test(tests, nodes_that_died_together_are_recovered_together, 0, 2);
    tcase_add_loop_test(tests, abandon_asks_and_then_frees_the_locks_for_good, 0, 2);
    tcase_add_test(tests, running_node_cannot_be_abandoned_or_displaced);
}
