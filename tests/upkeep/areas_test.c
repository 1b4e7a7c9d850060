/* Storage areas on the real file system. */
#include "tests/api/people.h"
#include "tests/command/invoke.h"
#include "tests/process/child.h"
#include "tests/upkeep/notes.h"

#include "client/handle.h"

#include "server/storage/areas.h"

#include <sys/stat.h>

#define MIB (UINT64_C(1) << 20)

enum { NOTES = 3000, NOTE_BYTES = 1024, STOP = 7 };

/* Area "far" is a link to the folder "disk". */
static bess_db *begin(void)
{
    bess_db *db = open_or_create("db");
    make_areas("db");
    require(mkdir("disk", 0777) == 0 && symlink("../../disk", "db/areas/far") == 0);
    notes_write(db, (struct notes){"notes", NOTES, NOTE_BYTES, 1});
    notes_write(db, (struct notes){BESS_MAIN, 10, NOTE_BYTES, 1});
    return db;
}

static void expect_notes(const char *path, size_t count)
{
    bess_db *db;
    expect_ok(bess_open(path, 0, &db));
    require(notes_read(db, "notes") == count && notes_read(db, BESS_MAIN) == 10);
    expect_sound(db);
    expect_ok(bess_close(db));
}

static void make_far(void)
{
    expect_ok(bess_close(begin()));
    expect_exit(0, "move", "db", "far", "--file", "notes");
}

static void expect_refused(const char *path, int status, const char *words)
{
    bess_db *db;
    expect_status(bess_open(path, 0, &db), status);
    expect_message(words);
}

static int find_first(bess_db *db, void *found)
{
    void **addresses = found;
    addresses[0] = bess_cursor_next(bess_file_scan(bess_file_open(db, "notes", 0), NULL), NULL, NULL);
    addresses[1] = *(BESS_REF(char))addresses[0];
    return 0;
}

START_TEST(a_file_moves_and_grows_there_with_no_reference_changed)
{
    bess_db *db = begin();
    void *before[2], *after[2];
    expect_ok(bess_run(db, 0, find_first, before));
    uint64_t log_bytes = counter(db, "log_bytes");
    expect_ok(bess_file_move(db, "notes", "far", NULL, NULL));
    expect_ok(bess_run(db, 0, find_first, after));
    require(!memcmp(before, after, sizeof before) && counter(db, "log_bytes") - log_bytes < 1000);
    require(disk_use("disk") > 4 * MIB && disk_use("db/data") < 2 * MIB);

    notes_write(db, (struct notes){"notes", NOTES, NOTE_BYTES, 1});
    require(disk_use("disk") > 7 * MIB && disk_use("db/data") < 2 * MIB);
    notes_write(db, (struct notes){"other", NOTES, NOTE_BYTES, 1});
    require(disk_use("disk") < 8 * MIB && disk_use("db/data") > 5 * MIB);
    expect_ok(bess_close(db));
    expect_notes("db", 2UL * NOTES);

    expect_exit(0, "stat", "db");
    expect_in(printed, "notes (far)");
    expect_exit(0, "log", "--server", "db");
    expect_in(printed, " area first=1 count=7 name=far");
    expect_exit(0, "move", "db", "a", "--file", "notes");
    require(rmdir("disk") == 0 && disk_use("db/areas/a") > 7 * MIB);
    expect_exit(0, "move", "db", BESS_MAIN, "--file", "notes");
    require(rmdir("db/areas/a") == 0);
    expect_notes("db", 2UL * NOTES);
}
END_TEST

static int stop_soon(void *calls, uint64_t done, uint64_t total)
{
    require(done <= total);
    return ++*(int *)calls == 2 ? STOP : 0;
}

START_TEST(a_stopped_move_is_finished_by_the_next)
{
    bess_db *db = begin();
    expect_status(bess_file_move(db, "notes", "far", stop_soon, &(int){0}), STOP);
    expect_ok(bess_close(db));
    require(disk_use("disk") > 2 * MIB && disk_use("disk") < 3 * MIB);
    expect_notes("db", NOTES);
    expect_exit(0, "move", "db", "far", "--file", "notes");
    require(disk_use("disk") > 4 * MIB && disk_use("db/data") < 2 * MIB);
    expect_notes("db", NOTES);
}
END_TEST

static int grow_and_undo(bess_db *db, void *unused)
{
    (void)unused;
    notes_write(db, (struct notes){"notes", NOTES, NOTE_BYTES, 1});
    return 1;
}

START_TEST(extents_that_a_rollback_left_in_one_area_serve_another)
{
    make_far();
    bess_db *db = open_or_create("db");
    expect_status(bess_run(db, 0, grow_and_undo, NULL), 1);
    require(disk_use("disk") > 7 * MIB);
    notes_write(db, (struct notes){"other", NOTES, NOTE_BYTES, 1});
    require(disk_use("disk") < 5 * MIB);
    expect_ok(bess_close(db));
    expect_notes("db", NOTES);
}
END_TEST

/* A transaction that fails may have placed an extent that the database never came to have. */
static int place_next_extent(bess_db *db, void *unused)
{
    (void)unused;
    struct placement next = {.extent = extent_of(db->page_count), .area = "far", .is_wish = true};
    return db->port->calls->place(db->port, &next);
}

START_TEST(an_area_may_go_once_its_files_have_left)
{
    make_far();
    bess_db *db = open_or_create("db");
    if (_i != 0)
        expect_status(bess_run(db, 0, grow_and_undo, NULL), 1);
    if (_i != 1)
        expect_ok(bess_run(db, 0, place_next_extent, NULL));
    expect_ok(bess_file_move(db, "notes", BESS_MAIN, NULL, NULL));
    expect_ok(bess_close(db));
    require(rmdir("disk") == 0);
    expect_notes("db", NOTES);
}
END_TEST

static int delete_notes(bess_db *db, void *unused)
{
    (void)unused;
    bess_file_delete(bess_file_open(db, "notes", 0));
    return 0;
}

START_TEST(a_file_deleted_on_its_way_back_leaves_nothing_in_the_area)
{
    make_far();
    bess_db *db = open_or_create("db");
    expect_status(bess_file_move(db, "notes", BESS_MAIN, stop_soon, &(int){0}), STOP);
    notes_thin(db, "notes", 100);
    expect_ok(bess_run(db, 0, delete_notes, NULL));
    notes_write(db, (struct notes){"notes", 1, NOTE_BYTES, 1});
    expect_ok(bess_close(db));
    require(rmdir("disk") == 0);
    expect_notes("db", 1);
}
END_TEST

static int move_back_once(void *arg, uint64_t done, uint64_t total)
{
    (void)done, (void)total;
    bess_db **other = arg;
    if (*other) {
        expect_ok(bess_file_move(*other, "notes", BESS_MAIN, NULL, NULL));
        expect_ok(bess_close(*other));
    }
    *other = NULL;
    return 0;
}

START_TEST(of_two_moves_of_a_file_the_later_wins)
{
    bess_db *db = begin(), *other = open_or_create("db");
    expect_status(bess_file_move(db, "notes", "far", move_back_once, &other), BESS_BUSY);
    expect_message("to area \"main\"");
    expect_ok(bess_close(db));
    require(rmdir("disk") == 0);
    expect_notes("db", NOTES);
}
END_TEST

static int die_soon(void *calls, uint64_t done, uint64_t total)
{
    if (stop_soon(calls, done, total))
        _exit(0);
    return 0;
}

static void move_and_die(int unused)
{
    (void)unused;
    expect_ok(bess_file_move(open_or_create("file:db?flush=1h"), "notes", "far", die_soon, &(int){0}));
}

START_TEST(a_file_names_the_area_that_a_crash_left_part_of_it_in)
{
    expect_ok(bess_close(begin()));
    expect_end(child_start(move_and_die, 0), 0);
    expect_notes("db", NOTES);
    expect_exit(0, "stat", "db");
    expect_in(printed, "notes (far)");
}
END_TEST

START_TEST(a_compacted_file_stays_small_when_it_moves)
{
    bess_db *db = begin();
    size_t left = notes_thin(db, "notes", 90);
    expect_ok(bess_compact(db, NULL, NULL));
    expect_ok(bess_file_move(db, "notes", "far", NULL, NULL));
    expect_ok(bess_close(db));
    require(disk_use("disk") < MIB);
    expect_notes("db", left);
}
END_TEST

START_TEST(wrong_names_change_nothing)
{
    bess_db *db = begin();
    expect_status(bess_file_move(db, "notes", "fra", NULL, NULL), BESS_NOT_FOUND);
    expect_message("make \"db/areas/fra\" a folder");
    expect_status(bess_file_move(db, "nots", "far", NULL, NULL), BESS_NOT_FOUND);
    expect_message("has no file \"nots\"");
    static const char *const bad[] = {
        NULL, "",     "..",  "../../disk",
        "a/", "/tmp", "a b", "a123456789012345678901234567890123456789012345678901234567890123"};
    for (size_t i = 0; i < sizeof bad / sizeof *bad; i++)
        expect_status(bess_file_move(db, "notes", bad[i], NULL, NULL), BESS_INVALID);
    expect_status(bess_file_move(db, NULL, "far", NULL, NULL), BESS_INVALID);
    expect_ok(bess_close(db));
    expect_exit(2, "move", "db");
    expect_exit(2, "move", "db", "far", "notes");
    expect_exit(0, "stat", "db");
    expect_in(printed, "notes (main)");
    require(rmdir("disk") == 0);
}
END_TEST

/* A move onto itself would end by wiping the only copy. */
START_TEST(one_folder_cannot_be_two_areas)
{
    make_far();
    require(symlink("far", "db/areas/twin") == 0 && symlink("..", "db/areas/self") == 0);
    expect_exit(1, "move", "db", "twin", "--file", "notes");
    expect_in(complained, "belongs to another area");
    expect_exit(1, "move", "db", "self");
    expect_in(complained, "is not a BeSS storage area");

    expect_ok(bess_close(open_or_create("second")));
    require(mkdir("second/areas", 0777) == 0 && symlink("../../disk", "second/areas/far") == 0);
    expect_exit(1, "move", "second", "far");
    expect_in(complained, "belongs to another database");
    expect_notes("db", NOTES);
}
END_TEST

START_TEST(a_copy_of_the_folder_does_not_take_the_originals_area)
{
    expect_ok(bess_close(begin()));
    shell("cp -a db before");
    expect_exit(0, "move", "db", "far", "--file", "notes");
    expect_exit(1, "move", "before", "far");
    expect_in(complained, "has pages of a copy of this database");

    shell("cp -a db after");
    bess_db *db = open_or_create("db");
    expect_exit(1, "check", "after");
    expect_in(complained, "in use by a copy");
    notes_write(db, (struct notes){"notes", 1, NOTE_BYTES, 1});
    expect_ok(bess_close(db));
    expect_refused("after", BESS_CORRUPT, "is newer than");
    expect_notes("db", NOTES + 1);
}
END_TEST

static void write_and_die(int unused)
{
    (void)unused;
    bess_db *db = open_or_create("db");
    notes_thin(db, "notes", 10);
    expect_ok(bess_truncate(db));
}

START_TEST(a_copy_is_refused_even_if_the_original_was_never_closed)
{
    make_far();
    shell("cp -a db copy");
    expect_end(child_start(write_and_die, 0), 0);
    expect_refused("copy", BESS_CORRUPT, "is newer than");
}
END_TEST

/* A crash just as the last extent left an area can leave such a file. */
START_TEST(what_a_leftover_file_holds_does_not_show_in_new_extents)
{
    expect_ok(bess_close(begin()));
    shell("cp -a db before");
    bess_db *db = open_or_create("db");
    notes_write(db, (struct notes){"notes", NOTES, NOTE_BYTES, 1});
    expect_ok(bess_file_move(db, "notes", "far", NULL, NULL));
    expect_ok(bess_close(db));
    struct file here = current_folder(system_disk()), leftover;
    expect_ok(file_open(&leftover, &here, "disk/data", DISK_WRITE));
    expect_ok(stamp_write(&leftover, STAMP_UNUSED));
    file_close(&leftover);

    db = open_or_create("before");
    expect_ok(bess_file_move(db, "notes", "far", NULL, NULL));
    notes_write(db, (struct notes){"notes", NOTES / 2, NOTE_BYTES, 1});
    expect_ok(bess_close(db));
    expect_notes("before", NOTES + NOTES / 2);
}
END_TEST

START_TEST(a_missing_old_or_short_area_is_refused_by_name)
{
    make_far();
    shell("cp -a disk old");
    bess_db *db = open_or_create("db");
    notes_write(db, (struct notes){"notes", 1, NOTE_BYTES, 1});
    expect_ok(bess_close(db));

    shell("mv disk good");
    expect_refused("db", BESS_CORRUPT, "storage area \"far\" is missing");
    shell("mkdir disk");
    expect_refused("db", BESS_CORRUPT, "storage area \"far\" is missing");
    shell("cp old/data disk");
    expect_refused("db", BESS_CORRUPT, "areas/far/data\" is older than");
    shell("cp good/data disk && truncate -s -4096 disk/data");
    expect_refused("db", BESS_CORRUPT, "areas/far/data\" is cut short");
    shell("cp good/data disk && printf x | dd of=disk/data bs=1 seek=1100000 conv=notrunc status=none");
    expect_exit(1, "check", "db");
    expect_in(printed, "areas/far/data\" is damaged");
    shell("cp good/data disk");
    expect_notes("db", NOTES + 1);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_file_moves_and_grows_there_with_no_reference_changed);
    tcase_add_test(tests, a_stopped_move_is_finished_by_the_next);
    tcase_add_test(tests, extents_that_a_rollback_left_in_one_area_serve_another);
    tcase_add_loop_test(tests, an_area_may_go_once_its_files_have_left, 0, 3);
    tcase_add_test(tests, a_file_deleted_on_its_way_back_leaves_nothing_in_the_area);
    tcase_add_test(tests, of_two_moves_of_a_file_the_later_wins);
    tcase_add_test(tests, a_file_names_the_area_that_a_crash_left_part_of_it_in);
    tcase_add_test(tests, a_compacted_file_stays_small_when_it_moves);
    tcase_add_test(tests, wrong_names_change_nothing);
    tcase_add_test(tests, one_folder_cannot_be_two_areas);
    tcase_add_test(tests, a_copy_of_the_folder_does_not_take_the_originals_area);
    tcase_add_test(tests, a_copy_is_refused_even_if_the_original_was_never_closed);
    tcase_add_test(tests, what_a_leftover_file_holds_does_not_show_in_new_extents);
    tcase_add_test(tests, a_missing_old_or_short_area_is_refused_by_name);
}
