/* Whole files and folders that are missing, or are something else, or are from another time. */
#include "tests/damage/trial.h"

#include "log/log.h"

#include <sys/stat.h>
#include <unistd.h>

static const enum moment_name subjects[] = {CLOSED, KILLED, KILLED_AGAIN};
static const char *const parts[] = {DATA, NODE_LOG, SERVER_LOG};

enum stand_in { NOTHING, EMPTY_FILE, EMPTY_FOLDER, ZEROS, NOISE, STAND_IN_COUNT };
static const char *const stand_in_names[] = {"nothing", "an empty file", "an empty folder", "zeros", "noise"};

static void replace(const char *name, enum stand_in stand_in, size_t size)
{
    remove_all(name);
    if (stand_in == EMPTY_FOLDER)
        require(mkdir(name, 0755) == 0);
    if (stand_in == NOTHING || stand_in == EMPTY_FOLDER)
        return;
    uint64_t random = test_seed(), *words = calloc(size / sizeof *words + 1, sizeof *words);
    for (size_t i = 0; stand_in == NOISE && i <= size / sizeof *words; i++)
        words[i] = random_next(&random);
    write_whole(name, words, stand_in == EMPTY_FILE ? 0 : size);
    free(words);
}

static const char *part_with(const char *name)
{
    return is_within(name, NODE_LOG) ? NODE_LOG : is_within(name, SERVER_LOG) ? SERVER_LOG : DATA;
}

static bool is_segment(const char *name)
{
    return strchr(strrchr(name, '/'), '-');
}

/* A segment may be a spare, and a closed node's log may be done without. */
static enum verdict verdict_for(const struct moment *moment, const char *name)
{
    return is_segment(name) || (moment->closed && is_within(name, NODE_LOG)) ? EITHER : MUST_REFUSE;
}

START_TEST(a_file_that_is_something_else_is_named)
{
    const struct moment *moment = moment_of(subjects[_i]);
    for (size_t i = 0; i < moment->image.count; i++) {
        const struct image_file *file = &moment->image.files[i];
        for (enum stand_in stand_in = 0; stand_in < STAND_IN_COUNT; stand_in++) {
            struct trial trial = trial_begin(moment, file->name);
            trial.verdict = verdict_for(moment, file->name);
            if (stand_in == NOTHING && is_segment(file->name)) /* only its name said where it ended */
                trial.named = part_with(file->name);
            replace(file->name, stand_in, file->size);
            trial_judge(&trial, "replaced by %s", stand_in_names[stand_in]);
        }
    }
}

START_TEST(a_log_folder_that_is_something_else_is_named)
{
    const struct moment *moment = moment_of(subjects[_i]);
    for (size_t i = 1; i < COUNT_OF(parts); i++) {
        for (enum stand_in stand_in = 0; stand_in <= EMPTY_FOLDER; stand_in++) {
            struct trial trial = trial_begin(moment, parts[i]);
            bool dispensable = moment->closed && !strcmp(parts[i], NODE_LOG) && stand_in != EMPTY_FILE;
            trial.verdict = dispensable ? MUST_WORK : MUST_REFUSE;
            replace(parts[i], stand_in, 0);
            trial_judge(&trial, "replaced by %s", stand_in_names[stand_in]);
        }
    }
}

/* Of two files that do not belong together, nothing says which is the stranger. */
START_TEST(a_part_of_another_database_is_named)
{
    const struct moment *twin = twin_moment_of(subjects[_i]), *moment = moment_of(subjects[_i]);
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        struct trial trial = trial_begin(moment, parts[i]);
        trial.verdict = MUST_REFUSE;
        image_put(&twin->image, parts[i]);
        trial_judge(&trial, "of another database");
    }
    for (size_t i = 0; i < moment->image.count; i++) {
        const char *name = moment->image.files[i].name;
        require(image_find(&twin->image, name));
        struct trial trial = trial_begin(moment, name);
        trial.verdict = is_segment(name) ? EITHER : MUST_REFUSE;
        trial.named = is_segment(name) ? name : part_with(name);
        image_put(&twin->image, name);
        trial_judge(&trial, "of another database");
    }
}

START_TEST(a_fresh_log_of_the_same_database_does_not_stand_in_after_a_crash)
{
    struct trial trial = trial_begin(moment_of(KILLED), NODE_LOG);
    trial.verdict = MUST_REFUSE;
    struct file here = current_folder(system_disk()), folder;
    struct log *log;
    expect_ok(file_open(&folder, &here, FOLDER, DISK_FOLDER));
    expect_ok(log_open(&folder, "log", LOG_INSPECT, 0, &log));
    expect_ok(log_create(&folder, "log", log_anchor(log)->database));
    log_free(log);
    file_close(&folder);
    trial_judge(&trial, "made afresh");
}

static bool differs(const struct image_file *a, const struct image_file *b)
{
    return a->size != b->size || memcmp(a->bytes, b->bytes, a->size) != 0;
}

/* When two files disagree about the time, the message may blame either. An old copy of the node's log after a
 * crash may pass for a log that ended there, and later logs may bring later commits. */
static void try_from_another_time(const struct moment *moment, const struct moment *other, const char *part)
{
    struct trial trial = trial_begin(moment, part);
    trial.named = FOLDER "/";
    if (other->commits < moment->commits && !moment->closed && is_within(part, NODE_LOG))
        trial.may_lose = moment->commits - other->commits;
    if (other->commits > moment->commits)
        trial.may_gain = other->commits - moment->commits;
    image_put(&other->image, part);
    trial_judge(&trial, "from \"%s\"", other->name);
}

START_TEST(a_part_from_another_time_never_gives_a_mixture)
{
    const struct moment *moment = moment_of(_i);
    for (enum moment_name name = 0; name < MOMENT_COUNT; name++) {
        const struct moment *other = moment_of(name);
        for (size_t i = 0; other != moment && i < COUNT_OF(parts); i++)
            try_from_another_time(moment, other, parts[i]);
        for (size_t i = 0; i < moment->image.count; i++) {
            const struct image_file *file = &moment->image.files[i];
            const struct image_file *then = image_find(&other->image, file->name);
            if (then && strcmp(file->name, DATA) != 0 && differs(file, then))
                try_from_another_time(moment, other, file->name);
        }
    }
}

static void expect_refusal(const char *path, unsigned flags, int status)
{
    struct image before;
    image_take(&before);
    bess_db *db;
    expect_status(bess_open(path, flags, &db), status);
    require(!db);
    expect_message(path);
    image_expect_unchanged(&before);
    image_free(&before);
}

START_TEST(a_plain_file_is_no_database)
{
    write_whole(FOLDER, "a letter", 8);
    expect_refusal(FOLDER, 0, BESS_CORRUPT);
    expect_refusal(FOLDER, BESS_CREATE, BESS_CORRUPT);
    expect_refusal(FOLDER "/below", BESS_CREATE, BESS_CORRUPT);
}

START_TEST(a_folder_of_other_things_is_left_alone)
{
    require(mkdir(FOLDER, 0755) == 0 && mkdir(NODE_LOG, 0755) == 0);
    write_whole(NODE_LOG "/monday", "rain", 4);
    write_whole(FOLDER "/letter", "a letter", 8);
    expect_refusal(FOLDER, 0, BESS_NOT_FOUND);
    expect_refusal(FOLDER, BESS_CREATE, BESS_INVALID);

    write_whole(DATA, "1,2,3\n", 6);
    expect_refusal(FOLDER, 0, BESS_CORRUPT);
    expect_refusal(FOLDER, BESS_CREATE, BESS_CORRUPT);
}

START_TEST(creating_does_not_paper_over_a_missing_part)
{
    const struct moment *moment = moment_of(KILLED);
    for (unsigned missing = 1; missing < (1U << COUNT_OF(parts)) - 1; missing++) {
        image_put(&moment->image, FOLDER);
        for (size_t i = 0; i < COUNT_OF(parts); i++)
            if (missing >> i & 1)
                remove_all(parts[i]);
        bess_db *db;
        int rc = bess_open(FOLDER, BESS_CREATE, &db);
        ck_assert_msg(rc == BESS_CORRUPT || rc == BESS_INVALID, "without parts %u it gave %d", missing, rc);
        for (size_t i = 0; i < COUNT_OF(parts); i++)
            if (missing >> i & 1)
                image_put(&moment->image, parts[i]);
        trial_judge(&(struct trial){.moment = moment, .part = FOLDER, .verdict = MUST_WORK}, "put back");
    }
    remove_all(FOLDER);
    bess_db *db;
    expect_status(bess_open(FOLDER, 0, &db), BESS_NOT_FOUND);
    require(access(FOLDER, F_OK) != 0);
}

void add_tests(TCase *tests)
{
    history_add(tests);
    tcase_add_loop_test(tests, a_file_that_is_something_else_is_named, 0, COUNT_OF(subjects));
    tcase_add_loop_test(tests, a_log_folder_that_is_something_else_is_named, 0, COUNT_OF(subjects));
    tcase_add_loop_test(tests, a_part_of_another_database_is_named, 0, COUNT_OF(subjects));
    tcase_add_loop_test(tests, a_part_from_another_time_never_gives_a_mixture, 0, MOMENT_COUNT);
    tcase_add_test(tests, a_fresh_log_of_the_same_database_does_not_stand_in_after_a_crash);
    tcase_add_test(tests, a_plain_file_is_no_database);
    tcase_add_test(tests, a_folder_of_other_things_is_left_alone);
    tcase_add_test(tests, creating_does_not_paper_over_a_missing_part);
}
