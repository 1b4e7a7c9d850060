/* bess archive and bess repair, with real files, servers and nodes. */
#include "tests/backup/purses.h"

#include "tests/network/bank.h"

#include <glob.h>
#include <sys/stat.h>

static void start_archiving(const char *path, const char *where)
{
    expect_exit(0, "archive", path, "--to", "archive");
    expect_exit(0, "backup", where, "backups");
}

/* Each of these ends with a checkpoint, and so with a file in the archive. */
static void work_in(const char *where, int times, uint64_t *random)
{
    for (int i = 0; i < times; i++) {
        bess_db *db = open_or_create(where);
        purses_move_some(db, BESS_LAZY, 10, random);
        expect_ok(bess_close(db));
    }
}

static const char *archive_file(size_t index)
{
    static char path[100];
    glob_t found;
    bool exists = glob("archive/*.archive", 0, NULL, &found) == 0 && index < found.gl_pathc;
    snprintf(path, sizeof path, "%s", exists ? found.gl_pathv[index] : "");
    globfree(&found);
    return exists ? path : NULL;
}

static void move_and_crash(bess_db *db)
{
    purses_move(db, 0, 7, 500);
}

START_TEST(a_damaged_page_comes_back_with_the_commit_that_only_the_nodes_log_has)
{
    uint64_t random = test_seed();
    purses_create("db");
    start_archiving("db", "db");
    work_in("db", 2, &random);
    bess_db *db = open_or_create("db");
    uint32_t page = purse_page(db, 500);
    expect_exit(1, "repair", "db", "backups");
    expect_in(complained, "is open");
    expect_ok(bess_close(db));
    crash_after("db", move_and_crash);
    flip_byte("db", page, 100);
    expect_exit(1, "check", "db");
    expect_exit(0, "repair", "db", "backups");
    expect_in(printed, "rebuilt 1 page");
    ck_assert_int_eq(purses_audit("db"), 21);
    expect_exit(0, "repair", "db", "backups");
    expect_in(printed, "nothing");
}
END_TEST

static int count_in_file(bess_db *db, void *count)
{
    bess_file *file = bess_file_open(db, "far", BESS_CREATE);
    BESS_REF(int64_t) number = bess_root(db, "count", NULL);
    if (!number)
        bess_set_root(db, "count", number = bess_new_in(file, &bess_byte_type, sizeof **number));
    *(int64_t *)count = ++**number;
    return 0;
}

static int64_t count_once(bess_db *db)
{
    int64_t count;
    expect_ok(bess_run(db, 0, count_in_file, &count));
    return count;
}

START_TEST(a_lost_area_is_rebuilt_from_backup_archive_and_a_dead_nodes_log)
{
    served.lease = "200ms";
    serve_start();
    cells_create(uri("db?log=founder"));
    shell("mkdir -p disk served/db/areas && ln -s ../../../disk served/db/areas/far");
    bess_db *db = join("living");
    require(count_once(db) == 1);
    start_archiving("served/db", uri("db"));
    expect_ok(bess_file_move(db, "far", "far", NULL, NULL));
    require(count_once(db) == 2);
    expect_ok(bess_truncate(db));
    serve_end(SIGTERM);
    serve_start();
    pid_t child = child_fork();
    if (!child) {
        require(count_once(join("dead")) == 3);
        raise(SIGKILL);
    }
    expect_end(child, -SIGKILL);
    serve_end(SIGKILL);

    shell("rm -r disk");
    expect_exit(1, "repair", "served/db", "backups");
    expect_in(complained, "areas/far\" an empty one");
    require(mkdir("disk", 0777) == 0);
    expect_exit(0, "repair", "served/db", "backups");
    serve_start();
    expect_ok(bess_close(join("dead")));
    require(count_once(db) == 4);
    expect_ok(bess_close(db));
    expect_exit(0, "check", uri("db"));
    require(file_bytes("disk/data") > 0);
}
END_TEST

START_TEST(working_nodes_ride_out_the_loss_and_repair_of_the_data_file)
{
    serve_start();
    bank_create();
    pid_t branches[BRANCHES];
    for (int i = 0; i < BRANCHES; i++)
        branches[i] = branch_start(i);
    await(tallies->acknowledged[0] > 4);
    start_archiving("served/db", uri("db?wait=60s"));
    for (int round = 0; round < 2; round++) {
        int64_t before = tallies->acknowledged[0];
        await(tallies->acknowledged[0] > before + 8);
        require(unlink("served/db/data") == 0);
        expect_exit(1, "repair", "served/db", "backups");
        expect_in(complained, "is open");
        serve_end(round ? SIGKILL : SIGTERM);
        expect_exit(0, "repair", "served/db", "backups");
        serve_start();
    }
    tallies->closing = true;
    for (int i = 0; i < BRANCHES; i++)
        expect_end(branches[i], 0);
    bess_db *db = join(NULL);
    bank_audit(db);
    expect_ok(bess_close(db));
    expect_exit(0, "check", uri("db"));
}
END_TEST

static void expect_refusal(const char *words)
{
    uint64_t before = fingerprint("db");
    expect_exit(1, "repair", "db", "backups");
    expect_in(complained, words);
    require(fingerprint("db") == before);
}

START_TEST(a_gap_or_a_damaged_archive_file_is_refused_by_name)
{
    uint64_t random = test_seed();
    purses_create("db");
    start_archiving("db", "db");
    work_in("db", 3, &random);
    require(unlink("db/data") == 0);
    for (size_t i = 0; i < 3; i++) {
        char *name = strdup(archive_file(i));
        require(rename(name, "aside") == 0);
        expect_refusal(i ? name : "lacks the log from block");
        expect_exit(i > 0, "archive", "db");
        require(rename("aside", name) == 0);
        free(name);
    }
    shell("mv archive away && mkdir archive");
    expect_refusal("the archive is missing");
    shell("rmdir archive && cp -r away archive");
    flip_bit(archive_file(1), file_bytes(archive_file(1)) - 1);
    expect_exit(1, "repair", "db", "backups");
    expect_in(complained, archive_file(1));
    shell("cp away/* archive");
    expect_exit(0, "repair", "db", "backups");
    ck_assert_int_eq(purses_audit("db"), 30);

    expect_exit(0, "archive", "db", "--off");
    work_in("db", 1, &random);
    expect_refusal("has no archive");
    expect_exit(0, "archive", "db", "--to", "archive");
    work_in("db", 1, &random);
    expect_refusal("has a gap");
}
END_TEST

START_TEST(pruning_leaves_what_the_last_backup_needs)
{
    uint64_t random = test_seed();
    purses_create("db");
    start_archiving("db", "db");
    work_in("db", 3, &random);
    bess_db *db = open_or_create("db");
    purses_move(db, 0, 1, 2);
    expect_ok(bess_backup(db, "backups", NULL, NULL));
    purses_move(db, 0, 3, 4);
    expect_ok(bess_close(db));
    work_in("db", 1, &random);
    expect_exit(0, "archive", "db", "--prune", "backups");
    expect_in(printed, "removed 3 files");
    expect_exit(0, "archive", "db");
    require(archive_file(1) && !archive_file(2) && unlink("db/data") == 0);
    expect_exit(1, "repair", "--number=1", "db", "backups");
    expect_in(complained, "pruned");
    expect_exit(0, "repair", "db", "backups");
    ck_assert_int_eq(purses_audit("db"), 42);
}
END_TEST

START_TEST(what_is_of_another_database_or_history_is_refused)
{
    uint64_t random = test_seed();
    purses_create("db");
    start_archiving("db", "db");
    cells_create("other");
    expect_exit(0, "restore", "backups", "copy");
    for (int i = 0; i < 2; i++) {
        const char *path = i ? "copy" : "other", *words = i ? "before a restore" : "another database";
        expect_exit(1, "repair", path, "backups");
        expect_in(complained, words);
        expect_exit(1, "archive", path, "--to", "archive");
        expect_in(complained, words);
        expect_exit(0, "archive", path, "--to", i ? "second" : "third");
        expect_exit(1, "archive", path, "--prune", "backups");
    }
    expect_exit(1, "archive", "db", "--to", "backups");
    expect_exit(2, "archive", "db", "--off", "--to", "archive");
    expect_exit(2, "repair", "bess://127.0.0.1:1/db", "backups");

    shell("cp db/data old && cp -r db twin");
    work_in("db", 1, &random);
    work_in("twin", 2, &random);
    expect_exit(1, "archive", "twin");
    expect_in(complained, "archiving has failed");
    shell("cp other/data db/data");
    expect_refusal("another database");
    shell("cp old db/data");
    expect_refusal("move it away");
    shell("rm db/data twin/data");
    for (int i = 0; i < 2; i++) {
        expect_exit(0, "repair", i ? "twin" : "db", "backups");
        ck_assert_int_eq(purses_audit(i ? "twin" : "db"), i ? 20 : 10);
    }
}
END_TEST

START_TEST(a_server_says_when_it_cannot_archive)
{
    serve_start();
    cells_create(uri("db?log=founder"));
    start_archiving("served/db", uri("db"));
    require(rename("archive", "away") == 0);
    bess_db *db = join("own");
    require(count_once(db) == 1);
    expect_ok(bess_file_move(db, "far", BESS_MAIN, NULL, NULL)); /* which takes a checkpoint */
    await(strstr(serve_said(), "the archive is missing"));
    require(rename("away", "archive") == 0);
    expect_exit(1, "archive", "served/db");
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
    expect_exit(0, "archive", "served/db");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_damaged_page_comes_back_with_the_commit_that_only_the_nodes_log_has);
    tcase_add_test(tests, a_lost_area_is_rebuilt_from_backup_archive_and_a_dead_nodes_log);
    tcase_add_test(tests, working_nodes_ride_out_the_loss_and_repair_of_the_data_file);
    tcase_add_test(tests, a_gap_or_a_damaged_archive_file_is_refused_by_name);
    tcase_add_test(tests, pruning_leaves_what_the_last_backup_needs);
    tcase_add_test(tests, what_is_of_another_database_or_history_is_refused);
    tcase_add_test(tests, a_server_says_when_it_cannot_archive);
}
