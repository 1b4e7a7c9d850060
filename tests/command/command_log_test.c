/* bess log. */
#include "tests/command/invoke.h"

#include "client/handle.h"
#include "log/record.h"
#include "server/storage/records.h"

#include <fcntl.h>
#include <glob.h>
#include <unistd.h>

static int set_number(bess_db *db, void *number)
{
    BESS_REF(item) first = bess_root(db, "first", &item_type);
    if (!first) {
        first = bess_new(db, &item_type);
        bess_set_root(db, "first", first);
    }
    (*first)->number = *(int64_t *)number;
    return 0;
}

static int set_number_and_give_up(bess_db *db, void *number)
{
    set_number(db, number);
    expect_ok(bess_run(db, 0, do_nothing, NULL)); /* a savepoint logs the change */
    return 1;
}

/* Three commits, and a rollback before the last. */
static void work(bess_db *db)
{
    expect_ok(bess_run(db, 0, set_number, &(int64_t){0x1111}));
    expect_ok(bess_run(db, 0, set_number, &(int64_t){0x2222}));
    expect_status(bess_run(db, 0, set_number_and_give_up, &(int64_t){0x3333}), 1);
    expect_ok(bess_run(db, 0, set_number, &(int64_t){0x4444}));
}

static void work_and_close(void)
{
    bess_db *db = open_or_create("db");
    work(db);
    expect_ok(bess_close(db));
}

/* The nth record of a kind, or NULL. */
static json_t *record_of(json_t *lines, const char *kind, size_t n)
{
    for (size_t i = 0; i < json_array_size(lines); i++)
        if (!strcmp(text_in(json_array_get(lines, i), "kind"), kind) && n-- == 0)
            return json_array_get(lines, i);
    return NULL;
}

static void expect_commits(json_t *lines, bool live)
{
    for (size_t i = 0; i < 3; i++)
        require(json_object_get(record_of(lines, "commit", i), "live") == json_boolean(live));
    require(!record_of(lines, "commit", 3) && record_of(lines, "end", 0));
}

START_TEST(a_crashed_database_is_shown_as_it_was_left)
{
    crash_after("db", work);
    uint64_t before = fingerprint("db");
    expect_exit(0, "log", "db");
    expect_in(printed, "\n# not closed: ");
    expect_in(printed, "\n# live records\n0x28 update transaction=0x28 page=");
    expect_in(printed, " commit transaction=0x28\n");
    expect_exit(0, "log", "--json", "db/log");
    json_t *lines = printed_json();
    require(json_is_false(json_object_get(record_of(lines, "node_log", 0), "closed")));
    expect_commits(lines, true);
    expect_exit(0, "log", "--server", "db");
    expect_in(printed, " intent node=0x");
    require(fingerprint("db") == before);
}
END_TEST

START_TEST(a_closed_log_is_empty_but_has_old_records)
{
    expect_ok(bess_close(open_or_create("db")));
    expect_exit(0, "log", "db");
    expect_in(printed, "\n# closed cleanly\n# the live log is empty");
    work_and_close();
    expect_exit(0, "log", "db");
    expect_in(printed, "\n# old records, which recovery no longer needs\n0x");
    expect_in(printed, "\n# the live log is empty");
    expect_exit(0, "log", "db", "--json");
    expect_commits(printed_json(), false);
}
END_TEST

static void expect_image(json_t *record, const char *side, const char *hex)
{
    ck_assert_str_eq(text_in(json_array_get(json_object_get(record, "images"), 0), side), hex);
}

START_TEST(filters_pick_a_transaction_or_a_page)
{
    crash_after("db", work);
    expect_exit(0, "log", "--json", "db");
    json_t *undo = record_of(printed_json(), "compensation", 0);
    require(!json_object_get(undo, "images"));
    char hex[32], decimal[32], page[32];
    snprintf(hex, sizeof hex, "%s", text_in(undo, "transaction"));
    snprintf(decimal, sizeof decimal, "--transaction=%llu", strtoull(hex, NULL, 16));
    snprintf(page, sizeof page, "%d", (int)number_in(undo, "page"));

    expect_exit(0, "log", "--json", "--bytes", "--transaction", hex, "db");
    json_t *lines = printed_json();
    require(json_array_size(lines) == 4 && record_of(lines, "end", 0));
    expect_image(record_of(lines, "update", 0), "before", "2222");
    expect_image(record_of(lines, "update", 0), "after", "3333");
    expect_image(record_of(lines, "compensation", 0), "after", "2222");

    expect_exit(0, "log", "--json", "--page", page, "db");
    lines = printed_json();
    require(json_array_size(lines) == 6 && record_of(lines, "update", 3));
    expect_exit(0, "log", "--json", "--page", page, decimal, "db");
    ck_assert_uint_eq(json_array_size(printed_json()), 3);
    expect_exit(0, "log", "--bytes", "--page", page, "db");
    expect_in(printed, "ranges=1 bytes=2\n    offset=0 size=2 before=0000 after=1111\n");
    expect_exit(0, "log", "--page", "999", "db");
    expect_in(printed, "\n# no live record matches");
}
END_TEST

enum { CHURN_BYTES = 200000 };

static int overwrite(bess_db *db, void *value)
{
    BESS_REF(char) bytes = bess_root(db, "bytes", NULL);
    if (!bytes) {
        bytes = bess_new_array(db, &bess_byte_type, CHURN_BYTES);
        bess_set_root(db, "bytes", bytes);
    }
    memset(*bytes, *(int *)value, CHURN_BYTES);
    return 0;
}

/* Enough to recycle segments, take checkpoints and write pages back. */
static void churn(bess_db *db)
{
    for (int value = 1; value <= 8; value++)
        expect_ok(bess_run(db, 0, overwrite, &value));
    require(counter(db, "checkpoints") > 0);
}

static void expect_ascending(json_t *lines)
{
    uint64_t start = strtoull(text_in(json_array_get(lines, 0), "start"), NULL, 16), last = 0;
    for (size_t i = 1; i < json_array_size(lines); i++) {
        uint64_t lsn = strtoull(text_in(json_array_get(lines, i), "lsn"), NULL, 16);
        require(lsn > last &&
                json_is_true(json_object_get(json_array_get(lines, i), "live")) == (lsn >= start));
        last = lsn;
    }
    require(last > 0);
}

START_TEST(logs_that_have_gone_round_are_shown_in_order)
{
    for (int crashes = 0; crashes < 2; crashes++)
        crash_after("file:db?cache=64K&log_size=1M", churn);
    expect_exit(0, "log", "--json", "db");
    expect_ascending(printed_json());
    expect_exit(0, "log", "--json", "db/server-log");
    json_t *lines = printed_json();
    expect_ascending(lines);
    require(record_of(lines, "server_log", 0) && record_of(lines, "extents", 0));

    int64_t wanted = number_in(record_of(lines, "replacement", 0), "page");
    char page[32];
    snprintf(page, sizeof page, "%d", (int)wanted);
    expect_exit(0, "log", "--json", "--server", "--bytes", "--page", page, "db");
    lines = printed_json();
    for (size_t i = 1; i < json_array_size(lines); i++)
        ck_assert_int_eq(number_in(json_array_get(lines, i), "page"), wanted);
    ck_assert_uint_eq(strlen(text_in(record_of(lines, "replacement", 0), "image")), 2 * (size_t)PAGE_BYTES);
}
END_TEST

/* Makes a log in "made" that holds one record. */
static void make_log(uint8_t kind, const void *body, size_t size)
{
    struct file start = current_folder(system_disk()), here;
    struct log *log;
    expect_ok(file_open(&here, &start, ".", DISK_FOLDER));
    expect_ok(log_create(&here, "made", 1));
    expect_ok(log_open(&here, "made", LOG_BATCHES, LOG_LIMIT_MIN, &log));
    expect_ok(log_append(log, kind, body, size, NULL, 0));
    expect_ok(log_force(log, log_end(log)));
    log_free(log);
    file_close(&here);
}

START_TEST(checkpoints_show_the_entries_that_match)
{
    const struct dirty_page pages[] = {{0x10, 7}, {0x20, 8}};
    make_log(RECORD_DIRTY_PAGES, pages, sizeof pages);
    expect_exit(0, "log", "made", "--page", "8");
    expect_in(printed, " dirty_pages\n    page=8 redo_lsn=0x20\n");
    const struct active_transaction active[] = {{0x10, 0x11}, {0x20, 0x21}};
    make_log(RECORD_ACTIVE, active, sizeof active);
    expect_exit(0, "log", "made", "--transaction", "0x20");
    expect_in(printed, " active\n    transaction=0x20 undo_next=0x21\n");
    expect_exit(0, "log", "made", "--page", "8");
    expect_in(printed, "no live record matches");
}
END_TEST

START_TEST(a_record_that_makes_no_sense_is_an_error)
{
    static const uint8_t kinds[] = {0, RECORD_UPDATE, SERVER_EXTENTS, SERVER_TABLE, SERVER_REPLACEMENT, 255};
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        make_log(kinds[i], "nonsense", 8);
        expect_exit(1, "log", "--bytes", "made");
        expect_in(complained, "makes no sense");
    }
}
END_TEST

static void spoil_first_frame(void)
{
    glob_t segments;
    require(glob("db/log/000000000000-*", 0, NULL, &segments) == 0);
    int file = open(segments.gl_pathv[0], O_WRONLY);
    require(file >= 0 && pwrite(file, "spoilt", 6, 50) == 6 && close(file) == 0);
    globfree(&segments);
}

START_TEST(damage_among_live_records_is_an_error)
{
    crash_after("db", work);
    spoil_first_frame();
    expect_exit(1, "log", "db");
    expect_in(complained, "block 0 of the log is damaged");
    require(!strstr(complained, "does not need"));
}
END_TEST

START_TEST(damage_among_old_records_hides_no_live_one)
{
    work_and_close();
    crash_after("db", work);
    spoil_first_frame();
    expect_exit(1, "log", "--json", "db");
    expect_in(complained, "recovery does not need that part");
    expect_commits(printed_json(), true);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_crashed_database_is_shown_as_it_was_left);
    tcase_add_test(tests, a_closed_log_is_empty_but_has_old_records);
    tcase_add_test(tests, filters_pick_a_transaction_or_a_page);
    tcase_add_test(tests, logs_that_have_gone_round_are_shown_in_order);
    tcase_add_test(tests, checkpoints_show_the_entries_that_match);
    tcase_add_test(tests, a_record_that_makes_no_sense_is_an_error);
    tcase_add_test(tests, damage_among_live_records_is_an_error);
    tcase_add_test(tests, damage_among_old_records_hides_no_live_one);
}
