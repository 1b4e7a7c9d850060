/* What a page server must get right to recover a log that it keeps, and so free the node's locks. */
#include "client/command/command.h"
#include "log/home/home.h"
#include "tests/homes/puppet.h"

enum { FRAME_MS = 20 };

static bool frames_are_slow, dies_on_deciding;

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names */
__typeof__(home_decide) __real_home_decide, __wrap_home_decide;
__typeof__(home_frame) __real_home_frame, __wrap_home_frame;
__typeof__(home_take_over) __real_home_take_over, __wrap_home_take_over;
__typeof__(log_make_room) __real_log_make_room, __wrap_log_make_room;

int __wrap_home_decide(struct log *log, enum keep_kind kind, uint64_t decision, enum keep_outcome *outcome)
{
    int rc = __real_home_decide(log, kind, decision, outcome);
    return dies_on_deciding ? raise(SIGKILL) : rc;
}

const struct frame_head *__wrap_home_frame(const struct log *log, uint64_t block)
{
    static _Thread_local uint64_t last;
    if (frames_are_slow && block != last)
        usleep(FRAME_MS * 1000);
    last = block;
    return __real_home_frame(log, block);
}

int __wrap_home_take_over(const struct home_parts *parts, uint64_t id, struct log **log)
{
    int rc = __real_home_take_over(parts, id, log);
    make_file("taken", "", 0);
    return rc;
}

/* While the file "full" exists, the server's own log has no room. Its journal still has some. */
int __wrap_log_make_room(struct log *log, uint64_t bytes)
{
    if (log->access != LOG_BATCHES || access("full", F_OK) != 0)
        return __real_log_make_room(log, bytes);
    error_set("the disk is full");
    return BESS_NO_SPACE;
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

static int serve_slowly(const char *listen)
{
    frames_are_slow = true;
    return serve_command.run(
        &(struct arguments){&serve_command, "served", NULL, {listen, NULL, served.lease}});
}

/* As serve_start, but the server is a fork of this program, with the functions above. */
static void serve_from_here(void)
{
    served.run = serve_slowly;
    serve_start();
    served.run = NULL;
}

START_TEST(a_copy_stays_while_the_server_has_no_room_to_log_that_its_node_has_left)
{
    enum { POLLS_MAX = 200 }; /* a few leases, in which the server must not give the copy up */
    served.lease = "300ms";
    serve_from_here();
    cells_create(uri("db?wait=60s&log=maker"));
    bess_db *db = open_or_create(uri("db?wait=60s"));
    expect_ok(cell_try_add(db, 0, 1));
    expect_ok(bess_truncate(db));
    make_file("full", "", 0);
    expect_status(bess_close(db), BESS_NO_SPACE);
    for (int polls = 0; polls < POLLS_MAX && access("taken", F_OK) != 0; polls++)
        usleep(5000);
    if (_i) {
        require(unlink("full") == 0);
        await(access("taken", F_OK) == 0);
    }
    serve_end(SIGKILL);
    serve_start();
    db = open_or_create(uri("db?wait=10s"));
    ck_assert_int_eq(cell_value(db, 0), 1);
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
}
END_TEST

/* A small cache ships most pages, so that the replay has little to say to the server. */
static void commit_and_die(int unused)
{
    (void)unused;
    bess_db *db = open_or_create(uri("db?wait=60s&cache=256K"));
    expect_ok(cell_try_add(db, 0, 5));
    expect_ok(bess_run(db, 0, fill_the_log, NULL));
    raise(SIGKILL);
}

START_TEST(a_stand_in_keeps_its_lease_while_it_replays)
{
    served.lease = "300ms";
    serve_from_here();
    cells_create(uri("db?wait=60s&log=maker"));
    expect_end(child_start(commit_and_die, 0), -SIGKILL);
    bess_db *db = open_or_create(uri("db?wait=20s"));
    ck_assert_int_eq(cell_value(db, 0), 5);
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
}
END_TEST

static void decide_and_die(int unused)
{
    (void)unused;
    bess_db *db = open_or_create(uri("first?wait=60s")), *other;
    expect_ok(bess_attach(db, uri("db?wait=60s"), 0, &other));
    dies_on_deciding = true;
    (void)bess_run(db, 0, add_to_both, other);
}

START_TEST(the_server_says_that_the_deciding_database_is_missing)
{
    served.lease = "1s";
    serve_start();
    cells_create(uri("first?wait=60s&log=maker"));
    cells_create(uri("db?wait=60s&log=maker"));
    expect_end(child_start(decide_and_die, 0), -SIGKILL);
    serve_end(SIGKILL);
    require(rename("served/first", "aside") == 0);
    serve_start();
    (void)stat_rows("nodes");
    await(strstr(serve_said(), "could not learn whether its last transaction committed"));
    require(rename("aside", "served/first") == 0);
    ck_assert_int_eq(cell_0(), 1);
    serve_end(SIGTERM);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_copy_stays_while_the_server_has_no_room_to_log_that_its_node_has_left, 0, 2);
    tcase_add_test(tests, a_stand_in_keeps_its_lease_while_it_replays);
    tcase_add_test(tests, the_server_says_that_the_deciding_database_is_missing);
}
