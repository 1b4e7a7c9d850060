/* The folder of backups, and what the two commands refuse. */
#include "tests/backup/purses.h"

#include "client/backup/restore.h"

#include <fcntl.h>
#include <pty.h>
#include <sys/stat.h>

#define FIRST "backups/000001.backup"
#define SECOND "backups/000002.backup"

static void move_in(const char *where, int from, int to)
{
    bess_db *db = open_or_create(where);
    purses_move(db, 0, from, to);
    expect_ok(bess_close(db));
}

static void make_two_backups(void)
{
    purses_create("db");
    expect_exit(0, "backup", "db", "backups");
    move_in("db", 3, 1000);
    expect_exit(0, "backup", "db", "backups");
}

START_TEST(an_increment_has_only_the_changed_pages_and_zeros_take_no_room)
{
    make_two_backups();
    expect_in(printed, "backup 2: stored 2 of ");
    require(file_bytes(FIRST) < (PURSES + 40) * page_offset(1) &&
            file_bytes("db/data") > file_bytes(FIRST) * 5 / 4);
    require(file_bytes(SECOND) < 7 * page_offset(1));
    expect_exit(0, "backup", "db", "backups");
    expect_in(printed, "backup 3: stored 0 of ");
    ck_assert_int_eq(audit_last_backup(), 1);
    expect_in(printed, "restored backup 3, of 20");
    expect_exit(0, "restore", "--number=1", "backups", "earlier");
    ck_assert_int_eq(purses_audit("earlier"), 0);
    expect_exit(1, "restore", "--number=4", "backups", "later");
    expect_in(complained, "its last is 3");
    expect_exit(2, "restore", "--number=0", "backups", "later");
}
END_TEST

static int take_oid(bess_db *db, void *oid)
{
    *(bess_oid *)oid = bess_oid_of(db, bess_root(db, "A", NULL));
    return 0;
}

static int follow_oid(bess_db *db, void *oid)
{
    return bess_oid_ref(db, *(bess_oid *)oid, NULL) != bess_root(db, "A", NULL);
}

START_TEST(an_oid_leads_into_the_restored_database)
{
    bess_oid oid;
    purses_create("db");
    bess_db *db = open_or_create("db");
    expect_ok(bess_run(db, 0, take_oid, &oid));
    expect_ok(bess_backup(db, "backups", NULL, NULL));
    expect_ok(bess_close(db));
    expect_exit(0, "restore", "backups", "copy");
    db = open_or_create("copy");
    expect_ok(bess_run(db, 0, follow_oid, &oid));
    expect_ok(bess_close(db));
}
END_TEST

/* The twins change one page each in the same way but for the amount, so their PSNs agree. */
START_TEST(a_history_that_has_diverged_restores_as_it_is)
{
    purses_create("db");
    shell("cp -r db twin");
    move_in("db", 3, 1000);
    move_in("twin", 4, 1000);
    expect_exit(0, "backup", "db", "backups");
    expect_exit(0, "backup", "twin", "backups");
    ck_assert_int_eq(audit_last_backup(), 1);
    move_in("copy", 5, 6);
    expect_exit(0, "backup", "copy", "backups");
    expect_in(printed, "stored 2 of ");
    ck_assert_int_eq(audit_last_backup(), 2);
}
END_TEST

static void expect_refusal(const char *words)
{
    expect_exit(1, "restore", "backups", "copy");
    expect_in(complained, words);
    require(access("copy", F_OK) != 0);
}

START_TEST(a_damaged_missing_or_foreign_file_is_named)
{
    make_two_backups();
    uint64_t size = file_bytes(SECOND);
    for (uint64_t random = test_seed(), offset = 0; offset < size;
         offset += 1 + random_below(&random, 2000)) {
        flip_bit(SECOND, offset);
        expect_refusal(SECOND);
        flip_bit(SECOND, offset);
    }
    flip_bit(SECOND, size - 1);
    expect_refusal(SECOND);
    expect_exit(1, "backup", "db", "backups");
    expect_exit(0, "restore", "--number=1", "backups", "earlier");
    flip_bit(SECOND, size - 1);

    shell("cp " FIRST " first");
    flip_bit(FIRST, file_bytes(FIRST) / 2);
    expect_refusal(FIRST "\" is damaged");
    require(truncate(FIRST, (off_t)file_bytes(FIRST) / 2) == 0);
    expect_refusal(FIRST "\" is cut short");
    require(unlink(FIRST) == 0);
    expect_refusal(FIRST "\" is missing");
    expect_exit(1, "backup", "db", "backups");
    expect_in(complained, FIRST "\" is missing");
    expect_exit(0, "backup", "db", "others");
    shell("cp others/000001.backup backups");
    expect_refusal("from another folder");
    shell("cp first " FIRST);
    ck_assert_int_eq(audit_last_backup(), 1);
}
END_TEST

START_TEST(folders_that_hold_something_else_are_left_alone)
{
    make_two_backups();
    cells_create("other");
    shell("mkdir papers logs logs/log empty && echo words > papers/letter && echo words > logs/log/today");
    const char *folders[] = {"backups", "other", "papers", "logs", "papers/letter"};
    for (size_t i = 0; i < COUNT_OF(folders); i++) {
        uint64_t before = fingerprint(folders[i]);
        expect_exit(1, "restore", "backups", folders[i]);
        expect_exit(1, "backup", i ? "db" : "other", folders[i]);
        expect_in(complained, !i ? "another database" : i < 4 ? "other files" : "not a directory");
        require(fingerprint(folders[i]) == before);
    }
    expect_exit(1, "restore", "empty", "copy");
    expect_in(complained, "no backup in");
    expect_exit(0, "restore", "backups", "empty");
}
END_TEST

static int stop(void *calls, uint64_t done, uint64_t total)
{
    require(done <= total);
    return ++*(int *)calls == 2;
}

static int back_up_too(void *db, uint64_t done, uint64_t total)
{
    (void)done;
    (void)total;
    return bess_backup(db, "backups", NULL, NULL);
}

static int back_up_inside(bess_db *db, void *other)
{
    expect_status(bess_backup(db, "backups", NULL, NULL), BESS_INVALID);
    expect_status(bess_backup(other, "backups", NULL, NULL), BESS_INVALID);
    return 0;
}

START_TEST(a_call_that_is_stopped_or_mistaken_leaves_nothing)
{
    make_two_backups();
    int calls = 0;
    bess_db *db = open_or_create("db"), *other = open_or_create("db");
    expect_status(bess_backup(db, "backups", stop, &calls), 1);
    expect_status(bess_backup(db, "backups", back_up_too, other), BESS_BUSY);
    expect_status(bess_backup(db, NULL, NULL, NULL), BESS_INVALID);
    expect_status(bess_backup(NULL, "backups", NULL, NULL), BESS_INVALID);
    expect_ok(bess_run(db, 0, back_up_inside, other));
    expect_ok(bess_close(other));
    expect_ok(bess_close(db));
    require(calls == 2 && access("backups/000003.backup", F_OK) && access("backups/backup.new", F_OK));

    struct backups backups;
    calls = 0;
    expect_ok(backups_open(&backups, system_disk(), "backups", 0));
    expect_status(restore(&backups, "copy", (struct progress_hook){stop, &calls}), 1);
    backups_close(&backups);
    require(access("copy", F_OK) != 0);
}
END_TEST

START_TEST(a_damaged_page_is_not_backed_up)
{
    purses_create("db");
    bess_db *db = open_or_create("db");
    uint32_t page = purse_page(db, 500);
    expect_ok(bess_close(db));
    flip_byte("db", page, 100);
    expect_exit(1, "backup", "db", "backups");
    expect_in(complained, "is damaged");
    require(access(FIRST, F_OK) != 0);
}
END_TEST

/* The terminal's output is stopped, so the command stands at its first line of progress until it is
 * interrupted. */
START_TEST(a_terminal_shows_progress_and_ctrl_c_stops_cleanly)
{
    const char *unfinished = _i ? "copy/data.restoring" : "backups/backup.new";
    make_two_backups();
    int master, terminal;
    require(openpty(&master, &terminal, NULL, NULL, NULL) == 0 && tcflow(terminal, TCOOFF) == 0);
    pid_t child = child_fork();
    if (!child) {
        require(dup2(terminal, STDERR_FILENO) >= 0);
        execl(BIN_DIR "/bess", "bess", _i ? "restore" : "backup", _i ? "backups" : "db",
              _i ? "copy" : "backups", NULL);
        _exit(127);
    }
    char text[1000] = "";
    await(access(unfinished, F_OK) == 0);
    require(kill(child, SIGINT) == 0 && tcflow(terminal, TCOON) == 0 && close(terminal) == 0);
    expect_end(child, 1);
    for (ssize_t got = 0, size = 0; got >= 0 && size < 900; size += got)
        got = read(master, text + size, 99);
    expect_in(text, "\033[Kbess: interrupted");
    require(access(unfinished, F_OK) && access("copy", F_OK) && access("backups/000003.backup", F_OK));
    ck_assert_int_eq(audit_last_backup(), 1);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, an_increment_has_only_the_changed_pages_and_zeros_take_no_room);
    tcase_add_test(tests, an_oid_leads_into_the_restored_database);
    tcase_add_test(tests, a_history_that_has_diverged_restores_as_it_is);
    tcase_add_test(tests, a_damaged_missing_or_foreign_file_is_named);
    tcase_add_test(tests, folders_that_hold_something_else_are_left_alone);
    tcase_add_test(tests, a_call_that_is_stopped_or_mistaken_leaves_nothing);
    tcase_add_test(tests, a_damaged_page_is_not_backed_up);
    tcase_add_loop_test(tests, a_terminal_shows_progress_and_ctrl_c_stops_cleanly, 0, 2);
}
