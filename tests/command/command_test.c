/* The bess command as a whole, bess check and bess stat. */
#include "tests/command/invoke.h"

#include "client/handle.h"

#include <inttypes.h>
#include <sys/stat.h>
#include <unistd.h>

static const char *const commands[] = {"check", "stat", "log"};

static json_t *printed_object(void)
{
    json_t *lines = printed_json();
    ck_assert_uint_eq(json_array_size(lines), 1);
    return json_array_get(lines, 0);
}

static json_t *row_in(json_t *object, const char *table, size_t index)
{
    return json_array_get(json_object_get(object, table), index);
}

static void change(const char *uri, int (*body)(bess_db *db, void *arg))
{
    bess_db *db = open_or_create(uri);
    expect_ok(bess_run(db, 0, body, NULL));
    expect_ok(bess_close(db));
}

START_TEST(help_and_version)
{
    expect_exit(0, "--version");
    ck_assert_str_eq(printed, "bess " BESS_VERSION "\n");
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        expect_exit(0, "--help");
        expect_in(printed, commands[i]);
        expect_exit(0, commands[i], "--help");
        expect_in(printed, commands[i]);
        expect_in(printed, "  --json  ");
    }
}
END_TEST

START_TEST(wrong_usage_is_status_2)
{
    static const struct {
        const char *words[6], *complaint;
    } cases[] = {
        {{NULL}, "no command"},
        {{"chekc", "db"}, "unknown command \"chekc\""},
        {{"--json"}, "unknown option"},
        {{"--version", "db"}, "nothing may follow"},
        {{"check"}, "needs a URI"},
        {{"log", ""}, "needs a DIR"},
        {{"stat", "db", "db"}, "takes one URI"},
        {{"stat", "--strict", "db"}, "unknown option \"--strict\"; see \"bess stat --help\""},
        {{"check", "--js", "db"}, "unknown option"},
        {{"check", "--json=yes", "db"}, "takes no value"},
        {{"check", "file:db?colour=red"}, "unknown option \"colour\""},
        {{"log", "db", "--page"}, "needs a value"},
        {{"log", "db", "--page=1", "--page=2"}, "twice"},
        {{"log", "db", "--page="}, "needs a number"},
        {{"log", "db", "--page", "-1"}, "needs a number"},
        {{"log", "db", "--page", "4294967296"}, "needs a number"},
        {{"log", "db", "--transaction", "12ab"}, "needs a number"},
        {{"log", "db", "--transaction", "0x10000000000000000"}, "needs a number"},
        {{"log", "db", "--server", "--transaction", "1"}, "knows no transactions"},
        {{"log", "db/log", "--server"}, "is a node's log"},
    };
    sample_create("db");
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        invoke(2, "stdout", cases[i].words);
        expect_in(complained, cases[i].complaint);
        ck_assert_str_eq(printed, "");
    }
}
END_TEST

START_TEST(no_command_creates_a_database)
{
    require(mkdir("empty", 0755) == 0);
    expect_exit(1, commands[_i], "absent");
    expect_in(complained, "\"absent\"");
    expect_exit(1, commands[_i], "--json", "empty");
    ck_assert_str_eq(printed, "");
    expect_exit(1, commands[_i], "stdout");
    require(access("absent", F_OK) != 0 && rmdir("empty") == 0);
}
END_TEST

START_TEST(no_command_changes_a_closed_database)
{
    sample_create("-odd ?%\xff name");
    uint64_t before = fingerprint("-odd ?%\xff name");
    expect_exit(0, commands[_i], "--", "-odd ?%\xff name");
    require(fingerprint("-odd ?%\xff name") == before);
}
END_TEST

START_TEST(a_failed_write_is_an_error)
{
    sample_create("db");
    invoke(1, "/dev/full", (const char *[]){commands[_i], "db", NULL});
    expect_in(complained, "could not write to standard output");
    invoke(1, "/dev/full", (const char *[]){commands[_i], "--help", NULL});
}
END_TEST

START_TEST(a_database_in_use_is_refused)
{
    bess_db *db = open_or_create("db");
    expect_exit(1, "check", "db");
    expect_in(complained, "open in another process");
    expect_exit(1, "stat", "db");
    expect_ok(bess_close(db));
}
END_TEST

START_TEST(check_passes_a_sound_database)
{
    sample_create("db");
    expect_exit(0, "check", "--strict", "file:db?cache=64K");
    expect_in(printed, "304 objects, 302 links, 2 roots, 300 index entries; 0 problems, 0 notes\n");
    expect_exit(0, "check", "db", "--json");
    json_t *report = printed_object();
    ck_assert_str_eq(text_in(report, "verdict"), "sound");
    ck_assert_int_eq(number_in(json_object_get(report, "totals"), "index_entries"), SAMPLE_ITEMS);
    require(json_is_array(json_object_get(report, "findings")) && !row_in(report, "findings", 0));
}
END_TEST

START_TEST(check_and_stat_fail_on_damage)
{
    sample_create("db");
    flip_byte("db", FIRST_ARENA_PAGE, 100);
    flip_byte("db", CATALOG_PAGE, 100);
    expect_exit(1, "check", "db");
    expect_in(printed, "damage: page 2: ");
    expect_in(printed, "\ndamage: page 3: ");
    expect_in(printed, "\ndamaged: ");
    expect_in(complained, "has 2 problems");
    expect_exit(1, "check", "--json", "db");
    json_t *report = printed_object();
    ck_assert_str_eq(text_in(report, "verdict"), "damaged");
    ck_assert_str_eq(text_in(row_in(report, "findings", 1), "severity"), "damage");
    ck_assert_int_eq(number_in(row_in(report, "findings", 1), "page"), CATALOG_PAGE);
    expect_exit(1, "stat", "db");
    expect_in(complained, "run \"bess check\"");
    ck_assert_str_eq(printed, "");
}
END_TEST

static int lose_an_item(bess_db *db, void *unused)
{
    (void)unused;
    bess_new(db, &item_type);
    return 0;
}

START_TEST(notes_fail_only_a_strict_check)
{
    change("db", lose_an_item);
    expect_exit(0, "check", "db");
    expect_in(printed, "note: page 4: no root or index leads to 1 object of type item\nsound: ");
    expect_exit(1, "check", "--strict", "--json", "db");
    ck_assert_str_eq(text_in(row_in(printed_object(), "findings", 0), "severity"), "note");
}
END_TEST

static int64_t size_of(const char *path)
{
    struct stat status = {0};
    require(stat(path, &status) == 0);
    return status.st_size;
}

static void expect_id(json_t *object, const char *key, uint64_t id)
{
    char text[24];
    snprintf(text, sizeof text, "0x%" PRIx64, id);
    ck_assert_str_eq(text_in(object, key), text);
}

START_TEST(stat_describes_the_files)
{
    sample_create("db");
    expect_exit(0, "stat", "--json", "db");
    json_t *facts = printed_object(), *log = row_in(facts, "logs", 0);
    bess_db *db = open_or_create("db");
    const struct anchor *anchor = log_anchor(db->engine->node_log->log);
    expect_id(facts, "id", anchor->database);
    expect_id(facts, "home", db->home);
    expect_id(log, "id", anchor->id);
    ck_assert_int_eq(number_in(log, "epoch"), anchor->epoch);
    ck_assert_int_gt(number_in(log, "bytes"), counter(db, "log_file_bytes"));
    ck_assert_int_eq(number_in(facts, "pages"), counter(db, "pages"));
    expect_ok(bess_close(db));
    require(number_in(facts, "format_version") == 1 && json_is_false(json_object_get(facts, "recovered")));
    ck_assert_int_eq(number_in(facts, "data_file_bytes"), size_of("db/data"));
    ck_assert_int_eq(number_in(facts, "disk_bytes"), size_of("db/data") + number_in(log, "bytes") +
                                                         number_in(row_in(facts, "logs", 1), "bytes"));
}
END_TEST

START_TEST(stat_describes_the_contents)
{
    sample_create("db");
    expect_exit(0, "stat", "--json", "db");
    json_t *facts = printed_object(), *type = row_in(facts, "types", 2), *index = row_in(facts, "indexes", 0);
    ck_assert_int_eq(number_in(facts, "pages"),
                     number_in(facts, "free_pages") + number_in(facts, "fixed_pages") +
                         number_in(facts, "slotted_pages") + number_in(facts, "data_pages") +
                         number_in(facts, "index_pages"));
    ck_assert_int_eq(number_in(facts, "free_bytes"), number_in(facts, "free_pages") * PAGE_BYTES);
    ck_assert_int_eq(number_in(row_in(facts, "types", 0), "bytes"),
                     (int64_t)SAMPLE_BLOBS * SAMPLE_BLOB_BYTES);
    ck_assert_str_eq(text_in(type, "name"), "item");
    require(number_in(type, "objects") == SAMPLE_ITEMS && number_in(type, "size") == sizeof(item));
    ck_assert_str_eq(text_in(row_in(facts, "roots", 0), "type"), "bess_ref");
    require(number_in(index, "entries") == SAMPLE_ITEMS && number_in(index, "depth") == 3);
    ck_assert_int_eq(number_in(index, "pages"), number_in(facts, "index_pages"));

    expect_exit(0, "stat", "db");
    expect_in(printed, "\nobjects          304\n");
    expect_in(printed, "  32         300        9600  item\n");
    expect_in(printed, "\n  first (item)\n");
    expect_in(printed, "  server-log\n");
}
END_TEST

static void fill(bess_db *db)
{
    expect_ok(bess_run(db, 0, sample_fill, NULL));
}

START_TEST(check_and_stat_recover)
{
    crash_after("db", fill);
    expect_exit(0, "stat", "db");
    expect_in(printed, "recovered        yes\n");
    expect_in(printed, "objects          304\n");
    expect_exit(0, "stat", "db");
    expect_in(printed, "recovered        no\n");
    crash_after("other", fill);
    expect_exit(0, "check", "other");
    expect_in(printed, "304 objects");
}
END_TEST

/* An escape sequence, a line break, a backslash, a C1 control and an accent: all UTF-8. */
#define ROUGH_NAME "\x1b[2J\n\\\xc2\x9b\xc3\xa9"
/* A stray byte, an overlong slash and half a surrogate pair. */
#define BROKEN_NAME "x\xff\xc0\xaf\xed\xa0\x80"

static int use_odd_names(bess_db *db, void *unused)
{
    (void)unused;
    static const bess_type type = {BROKEN_NAME, 1, NULL, 0};
    bess_new(db, &type);
    void *object = bess_new(db, &type), *gone = bess_new(db, &type);
    bess_set_root(db, ROUGH_NAME, object);
    bess_index_put(bess_index_open(db, ROUGH_NAME, BESS_CREATE), "", 0, gone);
    bess_delete(db, gone);
    return 0;
}

START_TEST(names_are_escaped)
{
    change("db", use_odd_names);
    for (int i = 0; i < 2; i++) {
        expect_exit(0, commands[i], "db");
        expect_in(printed, "\\x1b[2J\\x0a\\\\\\xc2\\x9b\xc3\xa9");
        expect_in(printed, "x\\xff\\xc0\\xaf\\xed\\xa0\\x80");
        require(!strpbrk(printed, "\x1b\x9b\xff"));
    }
    expect_exit(0, "stat", "--json", "db");
    json_t *root = row_in(printed_object(), "roots", 0);
    ck_assert_str_eq(text_in(root, "name"), ROUGH_NAME);
    require(!json_object_get(root, "name_hex") && !strpbrk(printed, "\x1b\x9b\xff"));
    ck_assert_str_eq(text_in(root, "type"), "x\ufffd\ufffd\ufffd\ufffd\ufffd\ufffd");
    ck_assert_str_eq(text_in(root, "type_hex"), "78ffc0afeda080");
    expect_exit(0, "check", "--json", "db");
    expect_in(text_in(row_in(printed_object(), "findings", 1), "message"), "of type x\ufffd");
    expect_exit(1, "check", BROKEN_NAME);
    expect_in(complained, "x\\xff");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, help_and_version);
    tcase_add_test(tests, wrong_usage_is_status_2);
    tcase_add_loop_test(tests, no_command_creates_a_database, 0, COUNT_OF(commands));
    tcase_add_loop_test(tests, no_command_changes_a_closed_database, 0, COUNT_OF(commands));
    tcase_add_loop_test(tests, a_failed_write_is_an_error, 0, COUNT_OF(commands));
    tcase_add_test(tests, a_database_in_use_is_refused);
    tcase_add_test(tests, check_passes_a_sound_database);
    tcase_add_test(tests, check_and_stat_fail_on_damage);
    tcase_add_test(tests, notes_fail_only_a_strict_check);
    tcase_add_test(tests, stat_describes_the_files);
    tcase_add_test(tests, stat_describes_the_contents);
    tcase_add_test(tests, check_and_stat_recover);
    tcase_add_test(tests, names_are_escaped);
}
