/* Backups of a database that others are using: embedded, through daemons, and over the network. */
#include "tests/backup/purses.h"

#include "client/api/backup.h"
#include "tests/network/bank.h"

enum way { EMBEDDED, OWNER, NODE_SERVER, NETWORK, WAYS };

static void start(enum way way)
{
    if (way != EMBEDDED)
        serve_start();
    if (way == NODE_SERVER)
        node_start("node", NULL);
    purses_create(way == EMBEDDED ? "db" : uri("db?log=founder"));
}

/* But for the network's, these all share one node. */
static bess_db *open_by(enum way way, const char *log)
{
    return open_or_create(way == EMBEDDED      ? "file:db?flush=1h&wait=60s"
                          : way == OWNER       ? "file:served/db?flush=1h&wait=60s"
                          : way == NODE_SERVER ? uri("db?node=node&flush=1h&wait=60s")
                                               : uri("db?log=%s&flush=1h&wait=60s", log));
}

struct meddler {
    bess_db *db;
    int moves;
};

/* One purse has been copied, and the other has not. */
static int move_across(void *arg, uint64_t done, uint64_t total)
{
    struct meddler *meddler = arg;
    require(done <= total);
    purses_move(meddler->db, BESS_LAZY, meddler->moves, PURSES - 1 - meddler->moves);
    if (meddler->moves++ == 1)
        expect_ok(bess_run(meddler->db, 0, fill_the_log, NULL)); /* the database grows */
    return 0;
}

START_TEST(it_has_what_only_caches_have_and_writers_go_on_between_its_steps)
{
    start(_i);
    bess_db *db = open_by(_i, "own");
    struct meddler meddler = {open_by(_i, "other"), 0};
    purses_move(db, BESS_LAZY, 100, 900);
    purses_move(meddler.db, BESS_LAZY, 200, 800);
    expect_ok(bess_backup(db, "backups", NULL, NULL));
    ck_assert_int_eq(audit_last_backup(), 2);

    expect_ok(bess_backup(db, "backups", move_across, &meddler));
    require(meddler.moves > 4);
    ck_assert_int_eq(audit_last_backup(), 2 + meddler.moves);
    purses_move(db, 0, 1, 2);
    expect_ok(bess_close(meddler.db));
    expect_ok(bess_close(db));
}
END_TEST

static _Atomic int64_t moves;
static _Atomic bool closing;

static void *keep_moving(void *db)
{
    for (uint64_t random = test_seed() + (uintptr_t)db; !closing; moves++)
        purses_move_some(db, BESS_LAZY, 1, &random);
    return NULL;
}

START_TEST(it_is_of_one_moment_while_writers_never_pause)
{
    enum { WRITERS = 2, BACKUPS = 5 };
    start(_i);
    bess_db *db = open_by(_i, "own"), *writers[] = {open_by(_i, "first"), open_by(_i, "second")};
    pthread_t threads[WRITERS];
    for (int i = 0; i < WRITERS; i++)
        require(pthread_create(&threads[i], NULL, keep_moving, writers[i]) == 0);
    int64_t least[BACKUPS];
    for (int i = 0; i < BACKUPS; i++) {
        await(moves > (i ? least[i - 1] : 0));
        least[i] = moves;
        expect_ok(bess_backup(db, "backups", NULL, NULL));
    }
    closing = true;
    for (int i = 0; i < WRITERS; i++) {
        require(pthread_join(threads[i], NULL) == 0);
        expect_ok(bess_close(writers[i]));
    }
    expect_ok(bess_close(db));
    for (int i = 0; i < BACKUPS; i++) {
        const char number[] = {(char)('1' + i), 0};
        expect_exit(0, "restore", "--number", number, "backups", number);
        ck_assert_int_ge(purses_audit(number), least[i]);
    }
}
END_TEST

START_TEST(only_what_has_just_changed_is_locked_at_once)
{
    start(NETWORK);
    bess_db *db = join(NULL);
    struct meddler meddler = {join("other"), 2};
    struct backup_outcome outcome;
    expect_ok(
        handle_backup(db, system_disk(), "backups", (struct progress_hook){move_across, &meddler}, &outcome));
    require(outcome.pages_locked > 0 && outcome.pages_locked < outcome.pages / 8);
    expect_ok(bess_close(meddler.db));
    expect_ok(bess_close(db));
}
END_TEST

/* After the first extent, the writer has been asked for the pages in the others too. */
static int count_callbacks(void *writer, uint64_t done, uint64_t total)
{
    require(done < total);
    await(counter(writer, "callbacks") >= 2);
    return 1;
}

START_TEST(writers_are_asked_for_their_pages_ahead_of_the_copy)
{
    start(NETWORK);
    bess_db *db = join(NULL), *writer = join("other");
    purses_move(writer, 0, PURSES / 2, PURSES - 1);
    expect_status(bess_backup(db, "backups", count_callbacks, writer), 1);
    expect_ok(bess_close(writer));
    expect_ok(bess_close(db));
}
END_TEST

START_TEST(the_command_copies_a_working_bank_that_then_is_served)
{
    serve_start();
    bank_create();
    pid_t branches[BRANCHES];
    for (int i = 0; i < BRANCHES; i++)
        branches[i] = branch_start(i);
    int64_t least[TELLERS];
    for (int round = 1; round <= 3; round++) {
        await(tallies->acknowledged[0] > INT64_C(4) * round);
        for (int teller = 0; teller < TELLERS; teller++)
            least[teller] = tallies->acknowledged[teller];
        expect_exit(0, "backup", round == 2 ? "file:served/db?wait=60s" : uri("db?wait=60s"), "backups");
    }
    tallies->closing = true;
    for (int i = 0; i < BRANCHES; i++)
        expect_end(branches[i], 0);
    for (int teller = 0; teller < TELLERS; teller++)
        tallies->acknowledged[teller] = least[teller];
    expect_exit(0, "restore", "backups", "served/copy");
    bess_db *db = open_or_create(uri("copy?log=auditor"));
    bank_audit(db);
    expect_ok(bess_run(db, 0, fill_the_log, NULL));
    expect_ok(bess_close(db));
    expect_exit(0, "check", uri("copy"));
}
END_TEST

/* The change comes while the server knows of no watch. */
static int restart_server(void *arg, uint64_t done, uint64_t total)
{
    struct meddler *meddler = arg;
    if (done < total / 2 || meddler->moves)
        return 0;
    serve_end(SIGKILL);
    serve_start();
    return move_across(meddler, done, total);
}

START_TEST(it_rides_out_a_restart_of_the_server)
{
    served.lease = "200ms";
    start(_i);
    bess_db *db = open_by(_i, "own");
    struct meddler meddler = {join("other"), 0};
    expect_ok(bess_backup(db, "backups", restart_server, &meddler));
    ck_assert_int_eq(audit_last_backup(), 1);
    expect_ok(bess_close(meddler.db));
    expect_ok(bess_close(db));
}
END_TEST

START_TEST(an_absent_node_is_named_and_its_commit_is_not_left_out)
{
    serve_start();
    cells_create(uri("db?log=founder"));
    expect_exit(0, "backup", uri("db"), "backups");
    die_after_adding("dead", 1, 7);
    expect_exit(1, "backup", uri("db?wait=100ms"), "backups");
    expect_in(complained, "bess recover");
    expect_in(complained, "/dead");
    require(access("backups/000002.backup", F_OK) && access("backups/backup.new", F_OK));

    expect_ok(bess_close(join("dead")));
    expect_exit(0, "backup", uri("db"), "backups");
    expect_exit(0, "restore", "backups", "copy");
    bess_db *db = open_or_create("copy");
    require(cell_value(db, 1) == 7);
    expect_ok(bess_close(db));
}
END_TEST

START_TEST(the_log_of_a_node_of_the_original_is_refused)
{
    serve_start();
    cells_create(uri("db?log=founder"));
    expect_exit(0, "backup", uri("db"), "backups");
    die_after_adding("dead", 1, 7);
    serve_end(SIGKILL);
    shell("rm -r served/db");
    expect_exit(0, "restore", "backups", "served/db");
    serve_start();
    bess_db *db;
    expect_status(bess_open(uri("db?log=dead"), 0, &db), BESS_CORRUPT);
    expect_message("copies from different times");
    db = join("founder"); /* which was closed, and has nothing to replay */
    require(cell_value(db, 1) == 0);
    expect_ok(cell_try_add(db, 1, 1));
    expect_ok(bess_close(db));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, it_has_what_only_caches_have_and_writers_go_on_between_its_steps, 0, WAYS);
    tcase_add_loop_test(tests, it_is_of_one_moment_while_writers_never_pause, 0, WAYS);
    tcase_add_test(tests, only_what_has_just_changed_is_locked_at_once);
    tcase_add_test(tests, writers_are_asked_for_their_pages_ahead_of_the_copy);
    tcase_add_test(tests, the_command_copies_a_working_bank_that_then_is_served);
    tcase_add_loop_test(tests, it_rides_out_a_restart_of_the_server, NODE_SERVER, WAYS);
    tcase_add_test(tests, an_absent_node_is_named_and_its_commit_is_not_left_out);
    tcase_add_test(tests, the_log_of_a_node_of_the_original_is_refused);
}
