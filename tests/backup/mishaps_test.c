/* Damage that comes while a database is in use, and operators' mistakes. */
#include "tests/backup/purses.h"

#include "client/handle.h"
#include "server/storage/area.h"

#include <fcntl.h>

static void spoil_psn(const char *path, uint32_t page, uint64_t psn)
{
    uint64_t offset = table_position(extent_of(page)) + page % EXTENT_PAGES * sizeof(struct table_entry);
    int file = open(path, O_WRONLY);
    require(pwrite(file, &psn, sizeof psn, (off_t)offset) == sizeof psn && close(file) == 0);
}

static int read_cell(bess_db *db, void *page)
{
    *(uint32_t *)page = page_at(guarded_offset(db, cell(db, 1)));
    return (int)*cell(db, 1);
}

static const uint64_t wrong_psns[] = {0, 1 << 20, UINT64_MAX - 1, UINT64_MAX};

/* The server reads a PSN without its page for a ship of the whole page, and for a lock's upgrade. */
START_TEST(a_psn_that_is_damaged_under_a_nodes_lock_loses_no_commit)
{
    bool upgrades = _i % 2;
    served.lease = "200ms";
    serve_start();
    cells_create(uri("db?log=founder"));
    expect_exit(0, "backup", uri("db"), "backups");
    bool *has_committed = shared_memory(sizeof *has_committed);
    pid_t child = child_fork();
    if (!child) {
        bess_db *db = open_or_create(uri("db?log=own&wait=2s"));
        uint32_t page;
        expect_ok(bess_run(db, BESS_READ_ONLY, read_cell, &page));
        if (!upgrades)
            expect_ok(cell_try_add(db, 1, 1));
        spoil_psn("served/db/data", page, wrong_psns[_i / 2]);
        int rc = upgrades ? cell_try_add(db, 1, 1) : BESS_OK;
        require(rc == BESS_OK || rc == BESS_CORRUPT);
        *has_committed = !rc;
        for (int i = 0; i < 2; i++) /* a failed ship, and a rejoin */
            (void)bess_truncate(db);
        raise(SIGKILL);
    }
    expect_end(child, -SIGKILL);
    serve_end(SIGKILL);
    expect_exit(0, "repair", "served/db", "backups");
    serve_start();
    bess_db *db = join("own");
    ck_assert_int_eq(cell_value(db, 1), *has_committed);
    expect_ok(bess_close(db));
}
END_TEST

static int make_far_object(bess_db *db, void *unused)
{
    (void)unused;
    bess_set_root(db, "far", bess_new_in(bess_file_open(db, "far", BESS_CREATE), &bess_byte_type, 100));
    return 0;
}

static void move_far(const char *path)
{
    expect_exit(0, "move", path, "far", "--file", "far");
}

static void create_with_area(void)
{
    purses_create("db");
    bess_db *db = open_or_create("db");
    expect_ok(bess_run(db, 0, make_far_object, NULL));
    expect_ok(bess_close(db));
    shell("mkdir disk db/areas && ln -s ../../disk db/areas/far");
    move_far("db");
    expect_exit(0, "archive", "db", "--to", "archive");
    expect_exit(0, "backup", "db", "backups");
}

START_TEST(a_repair_overwrites_no_file_that_is_not_the_databases)
{
    create_with_area();
    shell("rm -r disk");
    if (_i)
        shell("mkdir disk && seq 1000 > disk/data");
    else
        cells_create("disk");
    uint64_t before = fingerprint("disk");
    expect_exit(1, "repair", "db", "backups");
    expect_in(complained, "move it away");
    require(fingerprint("disk") == before);
    shell("rm -r disk/*");
    expect_exit(0, "repair", "db", "backups");

    flip_bit("disk/data", 0);
    expect_exit(0, "repair", "db", "backups");
    expect_in(printed, "rebuilt 0 pages, and mended 1 file");
    ck_assert_int_eq(purses_audit("db"), 0);
}
END_TEST

START_TEST(a_restored_file_goes_back_to_its_area)
{
    create_with_area();
    expect_exit(0, "restore", "backups", "copy");
    shell("mkdir -p copy/areas/far");
    move_far("copy");
    require(file_bytes("copy/areas/far/data") > EXTENT_BYTES);
    ck_assert_int_eq(purses_audit("copy"), 0);
}
END_TEST

static void move_in(const char *path, int from, int to)
{
    bess_db *db = open_or_create(path);
    purses_move(db, 0, from, to);
    expect_ok(bess_close(db));
}

static int fill_or_free(bess_db *db, void *unused)
{
    (void)unused;
    static uint8_t bytes[2 * EXTENT_BYTES];
    void *film = bess_root(db, "film", &bess_large_type);
    if (!film)
        bess_set_root(db, "film", film = bess_new(db, &bess_large_type));
    if (bess_large_size(db, film))
        bess_large_truncate(db, film, 0);
    else
        bess_large_append(db, film, memset(bytes, 1, sizeof bytes), sizeof bytes);
    return 0;
}

static int reorganise(void *db, uint64_t done, uint64_t total)
{
    (void)total;
    if (done != 2 * (uint64_t)EXTENT_PAGES)
        return 0;
    expect_ok(bess_run(db, 0, fill_or_free, NULL));
    expect_ok(bess_compact(db, NULL, NULL));
    expect_ok(bess_file_move(db, "far", BESS_MAIN, NULL, NULL));
    return 0;
}

START_TEST(a_backup_during_a_compaction_and_a_move_restores_and_repairs)
{
    create_with_area();
    bess_db *db = open_or_create("db"), *other = open_or_create("db");
    expect_ok(bess_run(other, 0, fill_or_free, NULL));
    expect_ok(bess_backup(db, "backups", reorganise, other));
    require(access("disk/data", F_OK));
    expect_ok(bess_close(other));
    expect_ok(bess_close(db));
    ck_assert_int_eq(audit_last_backup(), 0);
    move_in("db", 1, 2);
    shell("mv db/data lost");
    expect_exit(0, "repair", "db", "backups");
    shell("cmp -i 8192 lost db/data");
}
END_TEST

START_TEST(the_archive_may_be_a_folder_or_link_in_the_databases_own)
{
    purses_create("db");
    if (_i)
        shell("mkdir disk && ln -s ../disk db/archive");
    expect_exit(0, "archive", "db", "--to", "db/archive");
    expect_exit(0, "backup", "db", "backups");
    move_in("db", 1, 2);
    expect_exit(0, "archive", "db");
    require(unlink("db/data") == 0);
    expect_exit(0, "repair", "db", "backups");
    ck_assert_int_eq(purses_audit("db"), 1);
}
END_TEST

START_TEST(a_lost_folder_is_repaired_from_the_logs_behind_its_links)
{
    purses_create("db");
    shell("mkdir disk && mv db/*log disk && ln -s ../disk/log ../disk/server-log db");
    expect_exit(0, "archive", "db", "--to", "archive");
    expect_exit(0, "backup", "db", "backups");
    move_in("db", 1, 2);
    shell("rm -r db && mkdir db && ln -s ../disk/log ../disk/server-log db");
    expect_exit(1, "repair", "db", "backups");
    expect_in(complained, "bess archive --to");
    expect_exit(0, "archive", "db", "--to", "archive");
    expect_exit(0, "repair", "db", "backups");
    ck_assert_int_eq(purses_audit("db"), 1);
}
END_TEST

/* The same work takes the same blocks of the log, so the copy's file would fit. */
START_TEST(a_copy_of_the_folder_cannot_fill_in_what_has_been_pruned)
{
    purses_create("db");
    expect_exit(0, "archive", "db", "--to", "archive");
    expect_exit(0, "backup", "db", "backups");
    shell("cp -r db twin");
    move_in("db", 1, 2);
    move_in("db", 1, 2);
    expect_exit(0, "backup", "db", "later");
    expect_exit(0, "archive", "db", "--prune", "later");
    move_in("twin", 3, 4);
    move_in("twin", 3, 4);
    require(unlink("db/data") == 0);
    expect_exit(1, "repair", "db", "backups");
    expect_in(complained, "pruned");
    expect_exit(1, "archive", "twin");
    expect_exit(0, "repair", "db", "later");
    ck_assert_int_eq(purses_audit("db"), 2);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_psn_that_is_damaged_under_a_nodes_lock_loses_no_commit, 0,
                        2 * COUNT_OF(wrong_psns));
    tcase_add_loop_test(tests, a_repair_overwrites_no_file_that_is_not_the_databases, 0, 2);
    tcase_add_test(tests, a_restored_file_goes_back_to_its_area);
    tcase_add_test(tests, a_backup_during_a_compaction_and_a_move_restores_and_repairs);
    tcase_add_loop_test(tests, the_archive_may_be_a_folder_or_link_in_the_databases_own, 0, 2);
    tcase_add_test(tests, a_lost_folder_is_repaired_from_the_logs_behind_its_links);
    tcase_add_test(tests, a_copy_of_the_folder_cannot_fill_in_what_has_been_pruned);
}
