/* Files that a later BeSS has written. */
#include "bess/format/label.h"
#include "log/anchor.h"
#include "server/storage/area.h"
#include "tests/damage/trial.h"

static const struct subject {
    const char *name;
    uint32_t version;
    unsigned blocks; /* a bit for each that gets the new version */
} subjects[] = {
    {DATA, DATA_FORMAT_VERSION, 1},
    {NODE_LOG "/anchor", LOG_FORMAT_VERSION, 3},
    {NODE_LOG "/anchor", LOG_FORMAT_VERSION, 2}, /* the later BeSS was cut short between the two copies */
    {SERVER_LOG "/anchor", LOG_FORMAT_VERSION, 3},
    {SERVER_LOG "/anchor", LOG_FORMAT_VERSION, 1},
};

static void relabel(const struct moment *moment, const struct subject *subject, uint32_t version)
{
    const uint8_t *old = image_find(&moment->image, subject->name)->bytes;
    struct label_kind kind = {.version = version};
    memcpy(kind.magic, old, sizeof kind.magic);
    uint8_t block[BLOCK_BYTES];
    label_encode(block, &kind, old + sizeof(struct label_head), BLOCK_BYTES - sizeof(struct label_head));
    for (uint64_t i = 0; i < 2; i++)
        if (subject->blocks >> i & 1)
            write_at(subject->name, i * BLOCK_BYTES, block, sizeof block);
}

static void expect_refusal(const struct moment *moment, const struct subject *subject, uint32_t version,
                           unsigned flags)
{
    image_put(&moment->image, FOLDER);
    relabel(moment, subject, version);
    struct image before;
    image_take(&before);
    bess_db *db;
    expect_status(bess_open(FOLDER, flags, &db), BESS_INVALID);
    expect_message(subject->name);
    char words[40];
    (void)snprintf(words, sizeof words, "version %u,", version);
    expect_message(words);
    (void)snprintf(words, sizeof words, "up to version %u;", subject->version);
    expect_message(words);
    image_expect_unchanged(&before);
    image_free(&before);
}

START_TEST(a_newer_format_is_refused_by_name_and_nothing_is_written)
{
    const struct subject *subject = &subjects[_i];
    for (enum moment_name name = 0; name < MOMENT_COUNT; name++) {
        expect_refusal(moment_of(name), subject, subject->version + 1, BESS_CREATE);
        expect_refusal(moment_of(name), subject, UINT32_MAX, BESS_READ_ONLY);
    }
}

START_TEST(a_version_that_never_was_is_refused)
{
    const struct subject *subject = &subjects[_i];
    struct trial trial = trial_begin(moment_of(CLOSED), subject->name);
    trial.verdict = subject->blocks == 3 || !strcmp(subject->name, DATA) ? MUST_REFUSE : MUST_WORK;
    relabel(trial.moment, subject, 0);
    trial_judge(&trial, "of version 0");
}

void add_tests(TCase *tests)
{
    history_add(tests);
    tcase_add_loop_test(tests, a_newer_format_is_refused_by_name_and_nothing_is_written, 0,
                        COUNT_OF(subjects));
    tcase_add_loop_test(tests, a_version_that_never_was_is_refused, 0, COUNT_OF(subjects));
}
