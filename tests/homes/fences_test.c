/* A mirrored log whose node has been taken for dead, or has given the log up. */
#include "client/engine/keepers.h"
#include "client/handle.h"
#include "tests/homes/puppet.h"

static void begin(void)
{
    served.lease = "2s";
    serve_start();
    server_process_start(&mirror);
    cells_create(uri("db?wait=60s&log=maker"));
}

static void recover_and_end(int64_t value)
{
    expect_exit(0, "recover", uri("db?%s", mirrored("")));
    ck_assert_int_eq(cell_0(), value);
    serve_end(SIGTERM);
}

static int add_and_cut_power(bess_db *db, void *is_cut)
{
    ++*cell(db, 1);
    if (!*(bool *)is_cut) {
        serve_end(SIGKILL);
        server_process_end(&mirror, SIGKILL);
    }
    *(bool *)is_cut = true;
    return 0;
}

START_TEST(a_log_that_was_given_up_still_goes_to_the_server)
{
    begin();
    bess_db *db = open_or_create(uri("db?%s", mirrored("&wait=2s")));
    expect_ok(cell_try_add(db, 0, 1));
    require(bess_run(db, 0, add_and_cut_power, &(bool){false}) != BESS_OK);
    serve_start();
    server_process_start(&mirror);
    ck_assert_int_eq(cell_0(), 1);
    (void)bess_close(db);
    serve_end(SIGTERM);
}
END_TEST

/* Inside a transaction, so that the node does not rejoin. */
static int stop_and_flush(bess_db *db, void *unused)
{
    enum { POLLS_MAX = 150 };
    (void)unused;
    raise(SIGSTOP);
    for (int polls = 0; polls < POLLS_MAX && counter(db, "log_at_server"); polls++)
        usleep(10000);
    expect_status(bess_flush(db), BESS_DENIED);
    _exit(0);
}

static void commit_lazily(int unused)
{
    (void)unused;
    bess_db *db = open_or_create(uri("db?%s", mirrored("&flush=1h")));
    expect_ok(cell_try_add(db, 0, 1));
    make_file("committed", "", 0);
    await(counter(db, "log_at_server") && access("mirror-is-gone", F_OK) == 0);
    expect_ok(cell_try_add(db, 0, 1));
    expect_ok(bess_truncate(db)); /* so that it has no frame to be refused for */
    expect_ok(bess_run(db, BESS_LAZY, add_one_to_cell, &(int){0}));
    _exit(bess_run(db, BESS_LAZY, stop_and_flush, NULL) ? 2 : 3);
}

START_TEST(a_node_that_was_recovered_cannot_return_to_its_mirrors)
{
    begin();
    pid_t child = child_start(commit_lazily, 0);
    await(access("committed", F_OK) == 0);
    server_process_end(&mirror, SIGKILL);
    make_file("mirror-is-gone", "", 0);
    await(strstr(serve_said(), "recovered node"));
    serve_end(SIGTERM); /* which closes the journal, and so forgets the tombstone */
    server_process_start(&mirror);
    serve_start();
    require(kill(child, SIGCONT) == 0);
    expect_end(child, 0);
    ck_assert_int_eq(cell_0(), 2);
    serve_end(SIGTERM);
}
END_TEST

/* The steps of "bess recover", one at a time. */
static struct {
    struct keepers *keepers;
    uint64_t database, node;
} taker;

static enum keep_outcome taker_call(struct keeper_link *link, enum keep_kind kind)
{
    struct keep_call call = {.kind = kind, .id = taker.node, .owner = taker.keepers->parts.owner};
    struct keep_reply reply;
    call.anchor.database = taker.database;
    int rc = keeper_call(link, call, 60000, &reply);
    ck_assert_msg(!rc, "%s", bess_errmsg());
    taker.node = reply.id;
    return reply.outcome;
}

static void stop_and_take_at_server(const struct puppet *puppet, enum keep_outcome outcome)
{
    struct options options;
    bess_db *db = join(NULL);
    taker.database = db->port->database;
    expect_ok(bess_close(db));
    expect_ok(options_parse(uri("db?%s", mirrored("")), &options));
    expect_ok(keepers_open(&options, taker.database, &taker.keepers));
    await(taker_call(taker.keepers->parts.mirrors[0], KEEP_LIST) == KEPT_DONE);
    require(kill(puppet->process, SIGSTOP) == 0);
    await(taker_call(taker.keepers->parts.server, KEEP_TAKE) == outcome);
}

/* If it went on, it could not fall back on the server, and the loss of its mirror would lose its commits. */
START_TEST(a_node_is_fenced_even_if_its_taker_dies_before_reaching_a_mirror)
{
    begin();
    struct puppet *puppet = puppet_start(mirrored(""));
    expect_ok(puppet_add(puppet, 0));
    await(!puppet->is_at_server);
    stop_and_take_at_server(puppet, KEPT_DONE);
    require(kill(puppet->process, SIGCONT) == 0);
    expect_status(puppet_add(puppet, 0), BESS_DENIED);
    kill_child(puppet->process);
    keepers_close(taker.keepers);
    recover_and_end(1);
}
END_TEST

static int read_cell_0(bess_db *db, void *unused)
{
    (void)unused;
    return (int)*cell(db, 0);
}

static struct {
    struct puppet *puppet;
    bess_db *laptop;
    bool restarts;
    __typeof__(((struct keeper_link *)0)->start) start;
} slow;

/* Between the taker's calls to the server and to the mirror, the node joins and commits. */
static void start_slowly(struct keeper_link *link, const struct keep_call *call, uint64_t wait_ms)
{
    if (call->kind == KEEP_TAKE && slow.laptop) {
        if (slow.restarts) { /* and so forgets that it was asked */
            serve_end(SIGKILL);
            serve_start();
        }
        expect_ok(bess_checkin(slow.laptop));
        expect_ok(bess_close(slow.laptop));
        slow.laptop = NULL;
        require(kill(slow.puppet->process, SIGCONT) == 0);
        expect_ok(puppet_finish(slow.puppet));
        await(!slow.puppet->is_at_server);
        kill_child(slow.puppet->process);
    }
    slow.start(link, call, wait_ms);
}

START_TEST(a_slow_taker_drops_no_copy_that_has_come_to_matter)
{
    begin();
    slow.restarts = _i;
    slow.puppet = puppet_start(mirrored(""));
    slow.laptop = join("laptop");
    expect_ok(bess_checkout(slow.laptop, read_cell_0, NULL));
    puppet_order(slow.puppet, 0); /* it starts its log, and waits for its first exclusive lock */
    stop_and_take_at_server(slow.puppet, KEPT_UNKNOWN);
    const struct home_parts *parts = &taker.keepers->parts;
    slow.start = parts->mirrors[0]->start;
    parts->mirrors[0]->start = start_slowly;
    struct numbers handed = {0}, spared = {0};
    expect_ok(home_hand_over(parts, taker.database, system_clock(), false, &handed, &spared));
    require(!slow.laptop);
    numbers_free(&handed);
    numbers_free(&spared);
    keepers_close(taker.keepers);
    recover_and_end(1);
}
END_TEST

static void close_when_syncs_are_held(int unused)
{
    (void)unused;
    bess_db *db = open_or_create(uri("db?%s", mirrored("")));
    expect_ok(cell_try_add(db, 0, 1));
    expect_ok(bess_truncate(db)); /* so that the server has only to log that it has left */
    await(!counter(db, "log_at_server"));
    make_file("hold", "", 0);
    (void)bess_close(db);
}

START_TEST(a_copy_stays_until_the_server_has_logged_that_its_node_has_left)
{
    served.holds_syncs = true;
    begin();
    pid_t child = child_start(close_when_syncs_are_held, 0);
    await(access("held", F_OK) == 0);
    kill_child(child);
    expect_exit(0, "recover", uri("db?%s", mirrored("&wait=100ms")));
    serve_end(SIGKILL);
    require(unlink("hold") == 0);
    serve_start();
    recover_and_end(1);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_log_that_was_given_up_still_goes_to_the_server);
    tcase_add_test(tests, a_node_that_was_recovered_cannot_return_to_its_mirrors);
    tcase_add_test(tests, a_node_is_fenced_even_if_its_taker_dies_before_reaching_a_mirror);
    tcase_add_loop_test(tests, a_slow_taker_drops_no_copy_that_has_come_to_matter, 0, 2);
    tcase_add_test(tests, a_copy_stays_until_the_server_has_logged_that_its_node_has_left);
}
