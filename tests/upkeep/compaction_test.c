/* What compaction gives back, as the file system counts it. */
#include "tests/api/people.h"
#include "tests/command/invoke.h"
#include "tests/network/served.h"
#include "tests/upkeep/notes.h"

#include "bess/format/segment.h"

#define MIB (UINT64_C(1) << 20)

enum { STOP = 7 };

static uint64_t pages_of(bess_db *db, enum page_kind kind)
{
    const struct findings *findings = findings_of(db);
    expect_ok(findings->status);
    return findings->totals.pages_by_kind[kind];
}

/* The whole folder, logs and all, against the slots that there were before. */
START_TEST(disk_use_falls_to_within_twice_the_live_data_plus_the_slots)
{
    static const size_t sizes[] = {16, 128, 1040, 20000, 300000};
    struct notes notes = {BESS_MAIN, (sizes[_i] < 100 ? 6 : 24) * MIB / sizes[_i], sizes[_i], 1};
    bess_db *db = open_or_create("db");
    notes_write(db, notes);
    size_t left = notes_thin(db, BESS_MAIN, 90);
    uint64_t bound = 2 * left * notes.size + pages_of(db, PAGE_SLOTTED) * PAGE_BYTES;
    expect_ok(bess_close(db));
    require(disk_use("db") > bound);

    expect_exit(0, "compact", "db");
    uint64_t used = disk_use("db");

    ck_assert_msg(used <= bound, "%zu bytes for %zu", (size_t)used, (size_t)bound);
    expect_exit(0, "stat", "--json", "db");
    require((uint64_t)number_in(json_array_get(printed_json(), 0), "disk_bytes") <= used + page_offset(16));
    db = open_at_place(
        "db", 1); /* which has to find the links among cells that are in use and cells that are not */
    require(notes_read(db, BESS_MAIN) == left);
    expect_sound(db);
    close_all(db);
}
END_TEST

static size_t make_sparse(bess_db *db)
{
    notes_write(db, (struct notes){BESS_MAIN, 40000, 128, 1});
    return notes_thin(db, BESS_MAIN, 90);
}

static int touch_all(bess_db *db, void *unused)
{
    (void)unused;
    bess_cursor *cursor = bess_file_scan(bess_file_open(db, BESS_MAIN, 0), NULL);
    for (BESS_REF(uint64_t) ref; (ref = bess_cursor_next(cursor, NULL, NULL));)
        for (size_t k = 0; k < bess_count(db, ref); k++)
            (*ref)[2 * k]++;
    return 0;
}

START_TEST(space_stays_given_back_until_it_is_needed)
{
    bess_db *db = open_at_place("db", _i);
    size_t left = make_sparse(db);
    expect_ok(bess_compact(db, NULL, NULL));
    uint64_t compact = disk_use("db/data"), commits = counter(db, "commits"), pages = counter(db, "pages");
    require(compact < 3 * MIB);
    expect_ok(bess_compact(db, NULL, NULL));
    require(counter(db, "commits") == commits);
    close_all(db);

    db = open_at_place("db", _i);
    expect_ok(bess_run(db, 0, touch_all, NULL));
    close_all(db);
    require(disk_use("db/data") <= compact + MIB); /* the last extent has pages that were never written */

    /* Blocks are reserved before the commit, and long before the pages are written. */
    db = open_at_place("db", _i);
    uint64_t slotted = pages_of(db, PAGE_SLOTTED);
    notes_write(db, (struct notes){BESS_MAIN, 30000, 128, 1});
    require(counter(db, "pages_written") == 0 && disk_use("db/data") > 5 * MIB);
    require(counter(db, "pages") == pages && pages_of(db, PAGE_SLOTTED) == slotted);
    require(notes_read(db, BESS_MAIN) == left + 30000);
    close_all(db);
}
END_TEST

static int fill_and_undo(bess_db *db, void *unused)
{
    (void)unused;
    notes_write(db, (struct notes){BESS_MAIN, 100, 80000, 1});
    return 1;
}

START_TEST(what_a_rollback_left_behind_is_given_back)
{
    bess_db *db = open_or_create("db");
    expect_ok(bess_compact(db, NULL, NULL));
    notes_write(db, (struct notes){BESS_MAIN, 10, 128, 1});
    expect_status(bess_run(db, 0, fill_and_undo, NULL), 1);
    require(disk_use("db/data") > 8 * MIB);
    expect_ok(bess_compact(db, NULL, NULL));
    require(disk_use("db/data") < MIB / 4);
    notes_write(db, (struct notes){BESS_MAIN, 100, 80000, 1});
    require(disk_use("db/data") > 8 * MIB && notes_read(db, BESS_MAIN) == 110);
    expect_sound(db);
    expect_ok(bess_close(db));
}
END_TEST

/* Its cache still has the pages that it undid, and writes them in the end. */
START_TEST(so_is_what_another_nodes_rollback_left_behind)
{
    serve_start();
    bess_db *other = open_or_create(uri("db?log=other")), *db = open_or_create(uri("db?log=compacting"));
    notes_write(other, (struct notes){BESS_MAIN, 10, 128, 1});
    expect_status(bess_run(other, 0, fill_and_undo, NULL), 1);
    expect_ok(bess_compact(db, NULL, NULL));
    expect_ok(bess_close(other));
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
    require(disk_use("served/db/data") < MIB / 4);
}
END_TEST

struct watch {
    bess_db *db;
    int calls, stop_at;
    uint64_t done, log_bytes, most_log_bytes;
};

static int watch(void *arg, uint64_t done, uint64_t total)
{
    struct watch *seen = arg;
    require(seen->done <= done && done <= total);
    seen->done = done;
    seen->most_log_bytes = max64(seen->most_log_bytes, counter(seen->db, "log_bytes") - seen->log_bytes);
    seen->log_bytes = counter(seen->db, "log_bytes");
    return ++seen->calls == seen->stop_at ? STOP : 0;
}

START_TEST(it_works_in_short_steps_and_can_be_stopped)
{
    bess_db *db = open_or_create("db");
    size_t left = make_sparse(db);
    uint64_t before = pages_of(db, PAGE_DATA);
    struct watch seen = {.db = db, .stop_at = 3, .log_bytes = counter(db, "log_bytes")};
    expect_status(bess_compact(db, watch, &seen), STOP);
    uint64_t between = pages_of(db, PAGE_DATA);
    require(seen.calls == 3 && between < before && notes_read(db, BESS_MAIN) == left);
    seen.done = 0;
    expect_ok(bess_compact(db, watch, &seen));
    require(pages_of(db, PAGE_DATA) < between && seen.done == 3 * counter(db, "pages") / EXTENT_PAGES);
    require(seen.most_log_bytes < MIB / 2);
    expect_ok(bess_close(db));
}
END_TEST

static int compact_inside(bess_db *db, void *unused)
{
    (void)unused;
    return bess_compact(db, NULL, NULL);
}

START_TEST(mistakes_are_refused)
{
    expect_status(bess_compact(NULL, NULL, NULL), BESS_INVALID);
    bess_db *db = open_or_create("db");
    expect_status(bess_run(db, 0, compact_inside, NULL), BESS_INVALID);
    expect_message("during a transaction");
    expect_ok(bess_close(db));
    expect_ok(bess_open("db", BESS_READ_ONLY, &db));
    expect_status(bess_compact(db, NULL, NULL), BESS_INVALID);
    expect_message("may write");
    expect_ok(bess_close(db));
    expect_exit(1, "compact", "nowhere");
    expect_in(complained, "there is no database");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, disk_use_falls_to_within_twice_the_live_data_plus_the_slots, 0, 5);
    tcase_add_loop_test(tests, space_stays_given_back_until_it_is_needed, 0, PLACES);
    tcase_add_test(tests, what_a_rollback_left_behind_is_given_back);
    tcase_add_test(tests, so_is_what_another_nodes_rollback_left_behind);
    tcase_add_test(tests, it_works_in_short_steps_and_can_be_stopped);
    tcase_add_test(tests, mistakes_are_refused);
}
