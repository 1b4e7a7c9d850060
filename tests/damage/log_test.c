/* Damage inside the anchors and segments of both logs. */
#include "tests/damage/trial.h"

#include "log/log.h"

#include <inttypes.h>
#include <unistd.h>

enum { FRAMES_MAX = 1000, BLOCK_BITS = 8 * BLOCK_BYTES };

static const uint8_t zeros[BLOCK_BYTES];

static const struct subject {
    enum moment_name moment;
    const char *folder, *anchor;
} subjects[] = {
    {CLOSED, NODE_LOG, NODE_LOG "/anchor"},       {CLOSED, SERVER_LOG, SERVER_LOG "/anchor"},
    {KILLED, NODE_LOG, NODE_LOG "/anchor"},       {KILLED, SERVER_LOG, SERVER_LOG "/anchor"},
    {KILLED_AGAIN, NODE_LOG, NODE_LOG "/anchor"}, {KILLED_AGAIN, SERVER_LOG, SERVER_LOG "/anchor"},
};

struct place {
    const struct image_file *file;
    uint64_t block, offset;
    const struct frame_head *head;
};

/* The frames of a log from its start, in order. */
struct survey {
    const struct moment *moment;
    const char *folder;
    struct place frames[FRAMES_MAX];
    size_t count;
};

static bool segment_of(const struct image_file *file, const char *folder, struct segment *segment)
{
    const char *name = strrchr(file->name, '/') + 1, *dash = strchr(name, '-');
    if (!is_within(file->name, folder) || !dash)
        return false;
    *segment = (struct segment){strtoull(name, NULL, 16), strtoull(dash + 1, NULL, 16)};
    return true;
}

static struct place place_of(const struct survey *survey, uint64_t block)
{
    const struct image *image = &survey->moment->image;
    for (const struct image_file *file = image->files; file < image->files + image->count; file++) {
        struct segment segment;
        if (!segment_of(file, survey->folder, &segment) || block < segment.first || block >= segment.end)
            continue;
        uint64_t offset = (block - segment.first) * BLOCK_BYTES;
        return (struct place){file, block, offset, (const void *)(file->bytes + offset)};
    }
    ck_abort_msg("no segment has block %" PRIu64, block);
    abort();
}

static const struct survey *survey_of(const struct subject *subject)
{
    static struct survey survey;
    survey = (struct survey){.moment = moment_of(subject->moment), .folder = subject->folder};
    image_put(&survey.moment->image, FOLDER);
    struct file here = current_folder(system_disk());
    struct log *log;
    expect_ok(log_open(&here, subject->folder, LOG_INSPECT, 0, &log));
    for (uint64_t block = lsn_block(log_anchor(log)->start_lsn); block < log->block;) {
        require(survey.count < FRAMES_MAX);
        struct place frame = place_of(&survey, block);
        survey.frames[survey.count++] = frame;
        block += frame.head->span;
    }
    log_free(log);
    return &survey;
}

static struct trial begin_on_frame(const struct survey *survey, size_t index)
{
    const struct place *frame = &survey->frames[index];
    struct trial trial = trial_begin(survey->moment, frame->file->name);
    trial.verdict = MUST_REFUSE;
    trial.unit = "block ";
    trial.first = trial.last = frame->block;
    if (index + 1 < survey->count || survey->moment->closed)
        return trial;

    /* The last frame passes for a torn write, unless the other log knows better. */
    trial.verdict = EITHER;
    trial.may_lose = !strcmp(survey->folder, NODE_LOG) && survey->moment == moment_of(KILLED_AGAIN);
    trial.named = survey->folder;
    trial.unit = NULL;
    return trial;
}

START_TEST(one_copy_of_an_anchor_is_enough)
{
    const struct subject *subject = &subjects[_i];
    uint64_t random = test_seed();
    for (uint64_t round = 0; round < 10; round++) {
        struct trial trial = trial_begin(moment_of(subject->moment), subject->anchor);
        trial.verdict = MUST_WORK;
        /* The magic, the version, the fields, anywhere, and everything. */
        const uint64_t starts[] = {0, 64, 96, 0}, sizes[] = {64, 32, 608, BLOCK_BITS};
        uint64_t copy = round % 2, kind = round / 2;
        if (kind < COUNT_OF(starts))
            flip_bit(trial.part, copy * BLOCK_BITS + starts[kind] + random_below(&random, sizes[kind]));
        else
            write_at(trial.part, copy * BLOCK_BYTES, zeros, sizeof zeros);
        trial_judge(&trial, "with copy %" PRIu64 " damaged in round %" PRIu64, copy, round);
    }
}

START_TEST(an_anchor_with_no_whole_copy_is_refused)
{
    const struct subject *subject = &subjects[_i];
    uint64_t random = test_seed();
    for (int round = 0; round < 3; round++) {
        struct trial trial = trial_begin(moment_of(subject->moment), subject->anchor);
        trial.verdict = MUST_REFUSE;
        for (uint64_t copy = 0; copy < 2; copy++)
            flip_bit(trial.part, copy * BLOCK_BITS + random_below(&random, round ? 704 : BLOCK_BITS));
        trial_judge(&trial, "with both copies damaged");
    }
    const off_t sizes[] = {1, 24, BLOCK_BYTES - 1, BLOCK_BYTES, 2 * BLOCK_BYTES - 1};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        struct trial trial = trial_begin(moment_of(subject->moment), subject->anchor);
        trial.verdict = sizes[i] < BLOCK_BYTES ? MUST_REFUSE : MUST_WORK;
        require(truncate(trial.part, sizes[i]) == 0);
        trial_judge(&trial, "cut to %ld bytes", sizes[i]);
    }
}

START_TEST(a_damaged_frame_is_named)
{
    const struct survey *survey = survey_of(&subjects[_i]);
    uint64_t random = test_seed();
    require(survey->count >= 3 || survey->moment->closed);
    for (size_t i = 0; i < survey->count; i++) {
        const struct place *frame = &survey->frames[i];
        if (i > 0 && i + 3 < survey->count && random_below(&random, survey->count) >= 8)
            continue;
        const uint64_t sizes[] = {sizeof *frame->head, frame->head->size};
        for (size_t j = 0; j < COUNT_OF(sizes); j++) {
            struct trial trial = begin_on_frame(survey, i);
            uint64_t bit = random_below(&random, 8 * sizes[j]);
            flip_bit(trial.part, 8 * frame->offset + bit);
            trial_judge(&trial, "with bit %" PRIu64 " of frame %zu of %zu flipped", bit, i, survey->count);
        }
        struct trial trial = begin_on_frame(survey, i);
        write_at(trial.part, frame->offset, zeros, sizeof zeros);
        trial_judge(&trial, "with the first block of frame %zu of %zu zeroed", i, survey->count);
    }
}

START_TEST(swapped_frames_are_noticed)
{
    const struct survey *survey = survey_of(&subjects[_i]);
    for (size_t i = 0; i + 2 < survey->count; i += 1 + survey->count / 8) {
        const struct place *a = &survey->frames[i], *b = a + 1;
        struct trial trial = begin_on_frame(survey, i);
        trial.part = trial.named = survey->folder;
        trial.last = b->block;
        write_at(a->file->name, a->offset, b->head, BLOCK_BYTES);
        write_at(b->file->name, b->offset, a->head, BLOCK_BYTES);
        trial_judge(&trial, "with the heads of frames %zu and %zu of %zu swapped", i, i + 1, survey->count);
    }
}

START_TEST(damage_past_the_end_does_no_harm)
{
    const struct survey *survey = survey_of(&subjects[_i]);
    require(survey->count > 0);
    const struct place *last = &survey->frames[survey->count - 1];
    struct place next = place_of(survey, last->block + last->head->span);
    uint64_t random = test_seed(), noise[BLOCK_BYTES / sizeof(uint64_t)];
    for (size_t i = 0; i < COUNT_OF(noise); i++)
        noise[i] = random_next(&random);
    const void *fillings[] = {noise, last->head};
    for (size_t i = 0; i < COUNT_OF(fillings); i++) {
        struct trial trial = trial_begin(survey->moment, next.file->name);
        trial.verdict = MUST_WORK;
        write_at(trial.part, next.offset, fillings[i], BLOCK_BYTES);
        trial_judge(&trial, "with %s after the last frame", i ? "a stray copy" : "noise");
    }
}

START_TEST(a_short_segment_is_named)
{
    const struct moment *moment = moment_of(subjects[_i].moment);
    uint64_t random = test_seed(), refusals = 0;
    for (size_t i = 0; i < moment->image.count; i++) {
        const struct image_file *file = &moment->image.files[i];
        struct segment segment;
        if (!segment_of(file, subjects[_i].folder, &segment))
            continue;
        const uint64_t sizes[] = {file->size - 1 - random_below(&random, BLOCK_BYTES),
                                  random_below(&random, file->size / BLOCK_BYTES) * BLOCK_BYTES};
        for (size_t j = 0; j < COUNT_OF(sizes); j++) {
            struct trial trial = trial_begin(moment, file->name);
            trial.unit = "block ";
            trial.first = trial.last = segment.first + sizes[j] / BLOCK_BYTES;
            require(truncate(file->name, (off_t)sizes[j]) == 0);
            refusals += trial_judge(&trial, "cut to %" PRIu64 " bytes", sizes[j]);
        }
    }
    ck_assert_uint_gt(refusals, 0);
}

START_TEST(a_damaged_seal_is_named_or_does_no_harm)
{
    const struct survey *survey = survey_of(&subjects[_i]);
    const struct image_file *file = survey->frames[survey->count - 1].file;
    uint64_t random = test_seed();
    for (int in_id = 0; in_id < 2; in_id++) {
        struct trial trial = trial_begin(survey->moment, file->name);
        trial.verdict = in_id ? MUST_REFUSE : EITHER;
        flip_bit(file->name, 8 * (file->size - BLOCK_BYTES) + random_below(&random, in_id ? 64 : BLOCK_BITS));
        trial_judge(&trial, "with its seal damaged");
    }
}

static void wipe_from(const struct survey *survey, size_t first)
{
    for (size_t i = first; i < survey->count; i++)
        write_at(survey->frames[i].file->name, survey->frames[i].offset, zeros, sizeof zeros);
}

START_TEST(a_damaged_last_commit_leaves_exactly_the_one_before)
{
    const struct survey *survey = survey_of(&(struct subject){KILLED_AGAIN, NODE_LOG, NULL});
    struct moment before = *survey->moment;
    before.commits--;
    struct trial trial = trial_begin(&before, NODE_LOG);
    trial.verdict = MUST_WORK;
    wipe_from(survey, survey->count - 1);
    trial_judge(&trial, "without its last frame");
}

/* With every later frame gone too, nothing in the log vouches for the first. */
START_TEST(a_log_that_has_lost_its_whole_tail_never_gives_a_mixture)
{
    const struct survey *survey = survey_of(&subjects[_i]);
    for (size_t lost = 2; lost <= survey->count; lost += 1 + lost / 4) {
        struct trial trial = trial_begin(survey->moment, survey->folder);
        trial.may_lose = strcmp(survey->folder, NODE_LOG) == 0 ? lost : 0;
        wipe_from(survey, survey->count - lost);
        trial_judge(&trial, "without its last %zu frames", lost);
    }
}

void add_tests(TCase *tests)
{
    history_add(tests);
    tcase_add_loop_test(tests, one_copy_of_an_anchor_is_enough, 0, 4);
    tcase_add_loop_test(tests, an_anchor_with_no_whole_copy_is_refused, 0, 4);
    tcase_add_loop_test(tests, a_damaged_frame_is_named, 1, COUNT_OF(subjects));
    tcase_add_loop_test(tests, swapped_frames_are_noticed, 2, COUNT_OF(subjects));
    tcase_add_loop_test(tests, damage_past_the_end_does_no_harm, 1, COUNT_OF(subjects));
    tcase_add_loop_test(tests, a_short_segment_is_named, 0, COUNT_OF(subjects));
    tcase_add_loop_test(tests, a_damaged_seal_is_named_or_does_no_harm, 1, COUNT_OF(subjects));
    tcase_add_test(tests, a_damaged_last_commit_leaves_exactly_the_one_before);
    tcase_add_loop_test(tests, a_log_that_has_lost_its_whole_tail_never_gives_a_mixture, 2,
                        COUNT_OF(subjects));
}
