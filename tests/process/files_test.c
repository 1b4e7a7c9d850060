/* Permissions, odd paths, the working folder and the standard descriptors. */
#include "tests/process/child.h"
#include "tests/process/sample.h"

#include <fcntl.h>
#include <limits.h>
#include <sys/resource.h>
#include <sys/stat.h>

/* Every name, size, time of change and content. */
#define DESCRIBE "(find db -printf '%p %i %s %T@ %C@\\n' -type f -exec cksum {} ';' | sort)"

/* The last leaves the right to write, which a reader must not use either. */
static const char *const protections[] = {"chmod -R a-w db", "find db -type f -exec chmod a-w {} +",
                                          "chmod a-w db/data", "chmod -R a-w db/log", "true"};
enum { UNPROTECTED = 4 };

static void read_only(int protection)
{
    become_ordinary_user();
    bess_db *db = open_cold_tally("db"), *other;
    expect_ok(bess_close(db));
    shell(protections[protection]);
    shell(DESCRIBE " >before");

    expect_ok(bess_open("db", BESS_READ_ONLY, &db));
    ck_assert_int_eq(tally_count(db), 1);
    expect_status(bess_run(db, 0, tally_bump, NULL), BESS_INVALID);
    expect_ok(bess_flush(db));
    expect_ok(bess_open("db", BESS_READ_ONLY, &other));
    ck_assert_int_eq(tally_count(other), 1);
    expect_ok(bess_close(other));
    if (protection != UNPROTECTED)
        expect_status(bess_open("db", 0, &other), BESS_DENIED);
    expect_ok(bess_close(db));

    if (protection != UNPROTECTED) {
        expect_status(bess_open("db", 0, &db), BESS_DENIED);
        expect_status(bess_open("db", BESS_CREATE, &db), BESS_DENIED);
    }
    shell(DESCRIBE " | diff before -");
}

START_TEST(read_only_files_open_with_bess_read_only_and_nothing_is_written)
{
    expect_end(child_start(read_only, _i), 0);
}
END_TEST

static void read_only_after_crash(int protection)
{
    become_ordinary_user();
    expect_end(child_start(tally_add_and_die, 0), -SIGKILL);
    shell(protections[protection]);
    shell(DESCRIBE " >before");
    bess_db *db;
    expect_status(bess_open("db", BESS_READ_ONLY, &db), BESS_DENIED);
    expect_message("not closed cleanly");
    if (protection == 0) /* with some files writable, recovery may get part of the way */
        shell(DESCRIBE " | diff before -");

    shell("chmod -R u+w db");
    expect_ok(bess_open("db", BESS_READ_ONLY, &db));
    ck_assert_int_eq(tally_count(db), 1);
    expect_ok(bess_close(db));
}

START_TEST(read_only_files_after_a_crash_are_denied)
{
    expect_end(child_start(read_only_after_crash, _i), 0);
}
END_TEST

#define FORTY "0123456789012345678901234567890123456789"

static const char long_name[] = FORTY FORTY FORTY FORTY FORTY FORTY;

static const char *const odd_names[] = {" two  words ",    "what?cache=1&x",     "100%",
                                        "%41%2f",          "d\xc3\xa9j\xc3\xa0", "\xff\xfe\xc3(",
                                        "-#'\"\\*\n%s%n:", "bess:file:",         long_name};

/* `all` escapes every byte; otherwise only those that a URI cannot hold as they are. */
static const char *uri_of(const char *start, const char *path, bool all)
{
    static char uri[4 * PATH_MAX];
    char *at = stpcpy(uri, start);
    for (; *path; path++)
        at += sprintf(at, all || strchr("?%", *path) ? "%%%02X" : "%c", (unsigned char)*path);
    (void)stpcpy(at, "?cache=1M");
    return uri;
}

static void add_at(const char *uri)
{
    bess_db *db = open_or_create(uri);
    tally_add(db);
    expect_ok(bess_close(db));
}

START_TEST(odd_paths_work_plain_and_as_uris)
{
    const char *name = odd_names[_i];
    char here[PATH_MAX], inner[PATH_MAX], whole[2 * PATH_MAX];
    require(getcwd(here, sizeof here) && mkdir("in", 0755) == 0);
    (void)snprintf(inner, sizeof inner, "in/%s", name);
    (void)snprintf(whole, sizeof whole, "%s/%s", here, name);

    add_at(name);
    add_at(whole);
    add_at(uri_of("file:", name, false));
    add_at(uri_of("file:", name, true));
    add_at(uri_of("file://", whole, false));
    ck_assert_int_eq(tally_count_at(name), 5);
    add_at(uri_of("file:", inner, true));

    /* Each has exactly the name that was given. */
    require(rename(name, "plain") == 0 && rename(inner, "escaped") == 0 && rmdir("in") == 0);
    ck_assert_int_eq(tally_count_at("plain"), 5);
    ck_assert_int_eq(tally_count_at("escaped"), 1);
}
END_TEST

static int mark_sheets(bess_db *db, void *count)
{
    pads all = sheets_find(db);
    for (size_t i = 0; i < *(size_t *)count; i++)
        memset(sheet_at(all, i)->text, 'x', sizeof(sheet){0}.text);
    return 0;
}

/* Enough to make the logs open new files. */
static void fill(bess_db *db)
{
    size_t sheets = 2 * (size_t)SHEETS_PER_MIB;
    uint64_t log_bytes = counter(db, "log_file_bytes");
    expect_ok(bess_run(db, 0, sheets_make, &sheets));
    expect_ok(bess_run(db, 0, mark_sheets, &sheets));
    require(counter(db, "log_file_bytes") > log_bytes);
    tally_add(db);
}

START_TEST(chdir_and_moving_the_folder_do_no_harm)
{
    bess_db *db = open_cold_tally("file:db?cache=256K");
    require(rename("db", "moved") == 0 && mkdir("elsewhere", 0755) == 0 && chdir("elsewhere") == 0);
    fill(db);
    expect_ok(bess_close(db));
    require(chdir("..") == 0 && rmdir("elsewhere") == 0 && access("db", F_OK) == -1);
    ck_assert_int_eq(tally_count_at("moved"), 2);
}
END_TEST

static void work_without_standard_descriptors(int unused)
{
    (void)unused;
    for (int descriptor = 0; descriptor <= STDERR_FILENO; descriptor++)
        (void)close(descriptor);
    bess_db *db = open_or_create("file:db?cache=256K"), *second = open_or_create("db");
    fill(second);
    for (int descriptor = 0; descriptor <= STDERR_FILENO; descriptor++)
        require(write(descriptor, "stray output", 12) == -1 && fcntl(descriptor, F_GETFD) == -1);
    expect_ok(bess_close(second));
    expect_ok(bess_close(db));
}

START_TEST(closed_standard_descriptors_do_no_harm)
{
    expect_end(child_start(work_without_standard_descriptors, 0), 0);
    ck_assert_int_eq(tally_count_at("db"), 1);
}
END_TEST

static int descriptors_in_use(void)
{
    int count = 0;
    for (int descriptor = 0; descriptor < 256; descriptor++)
        count += fcntl(descriptor, F_GETFD) != -1;
    return count;
}

START_TEST(too_few_descriptors_are_a_limit_and_none_leaks)
{
    struct rlimit usual;
    require(getrlimit(RLIMIT_NOFILE, &usual) == 0);
    int before = descriptors_in_use(), status = BESS_LIMIT;
    rlim_t limit = 0;
    for (; status == BESS_LIMIT && limit < 256; limit++) {
        bess_db *db;
        require(setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit, usual.rlim_max}) == 0);
        status = bess_open("db", BESS_CREATE, &db);
        require(setrlimit(RLIMIT_NOFILE, &usual) == 0);
        if (!status)
            tally_add(db);
        expect_ok(bess_close(db));
        require(descriptors_in_use() == before);
    }
    expect_ok(status);
    ck_assert_int_eq(tally_count_at("db"), 1);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, read_only_files_open_with_bess_read_only_and_nothing_is_written, 0,
                        UNPROTECTED + 1);
    tcase_add_loop_test(tests, read_only_files_after_a_crash_are_denied, 0, UNPROTECTED);
    tcase_add_loop_test(tests, odd_paths_work_plain_and_as_uris, 0, sizeof odd_names / sizeof *odd_names);
    tcase_add_test(tests, chdir_and_moving_the_folder_do_no_harm);
    tcase_add_test(tests, closed_standard_descriptors_do_no_harm);
    tcase_add_test(tests, too_few_descriptors_are_a_limit_and_none_leaks);
}
