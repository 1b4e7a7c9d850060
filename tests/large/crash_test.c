/* A power cut before changes to the disk, while large objects are edited in a cache that they outgrow. */
#include "tests/large/text.h"

#include "client/api/open.h"
#include "tests/crash/disk/simulated_disk.h"
#include "tests/process/child.h"

#define SMALL_URI "file:db?cache=64K&log_size=256K&flush=1h"

enum { TRANSACTIONS = 16, EDITS = 8, SCALE = 60 * KIB, CHECK_EVERY = 4, THINNING = SANITIZED ? 12 : 3 };

struct story {
    struct simulated_disk *disk;
    struct text committed, pending;
    uint64_t random, cut_random, cuts, new_states;
    struct simulated_disk **copies; /* of the running transaction */
    size_t copy_count;
    int status; /* that the body is to return */
};

static int edit_and_give_up(bess_db *db, void *arg)
{
    struct story *story = arg;
    struct text draft = {0};
    text_copy(&draft, &story->pending);
    for (int i = 0; i < EDITS / 2; i++)
        edit_randomly(db, large_named(db, "a"), &draft, &story->random, SCALE);
    text_free(&draft);
    return GIVE_UP;
}

/* Freed pages are taken again in the same transaction, so undo has to bring their bytes back. */
static int edit(bess_db *db, void *arg)
{
    struct story *story = arg;
    if (random_below(&story->random, 4) == 0) {
        bess_delete(db, large_named(db, "a"));
        text_free(&story->pending);
    }
    const uint8_t *bytes = noise(&story->random, SCALE);
    bess_large_insert(db, large_named(db, "a"), story->pending.size / 2, bytes, SCALE);
    text_splice(&story->pending, story->pending.size / 2, 0, bytes, SCALE);
    expect_status(bess_run(db, 0, edit_and_give_up, story), GIVE_UP);
    for (int i = 0; i < EDITS; i++)
        edit_randomly(db, large_named(db, "a"), &story->pending, &story->random, SCALE);
    return story->status;
}

static void keep_copy(struct simulated_disk *disk, void *arg)
{
    struct story *story = arg;
    story->copies = realloc(story->copies, (story->copy_count + 1) * sizeof(struct simulated_disk *));
    if (!story->copies)
        abort();
    story->copies[story->copy_count++] = simulated_copy(disk, random_next(&story->cut_random));
}

static int find_a_promised_state(bess_db *db, void *arg)
{
    struct story *story = arg;
    void *ref = bess_root(db, "a", &bess_large_type);
    if (ref ? text_matches(db, ref, &story->committed) : !story->committed.size)
        return 0;
    require(ref && story->status == BESS_OK && text_matches(db, ref, &story->pending));
    story->new_states++;
    return 0;
}

static void cut_copies(struct story *story)
{
    for (size_t i = 0; i < story->copy_count; i++) {
        struct simulated_disk *copy = story->copies[i];
        if (i + 1 == story->copy_count || random_below(&story->cut_random, THINNING) == 0) {
            bess_db *db;
            simulated_cut_power(copy);
            expect_ok(handle_open(&copy->disk, SMALL_URI, 0, &db));
            expect_ok(bess_run(db, BESS_READ_ONLY, find_a_promised_state, story));
            if (story->cuts++ % CHECK_EVERY == 0)
                expect_sound(db);
            simulated_kill(copy);
            (void)bess_close(db);
        }
        simulated_free(copy);
    }
    story->copy_count = 0;
}

START_TEST(each_cut_leaves_the_last_commit_or_the_one_under_way)
{
    struct story story = {.random = test_seed() + (uint64_t)_i};
    story.cut_random = random_next(&story.random);
    story.disk = simulated_new(random_next(&story.random));
    bess_db *handles[2];
    for (size_t i = 0; i < 2; i++)
        expect_ok(handle_open(&story.disk->disk, SMALL_URI, BESS_CREATE, &handles[i]));
    story.disk->watch = keep_copy;
    story.disk->watch_arg = &story;
    for (int i = 0; i < TRANSACTIONS; i++) {
        story.status = i % 5 == 3 ? GIVE_UP : BESS_OK;
        text_copy(&story.pending, &story.committed);
        expect_status(bess_run(handles[i % 2], i % 3 ? 0 : BESS_NO_RESTORE, edit, &story), story.status);
        cut_copies(&story);

        /* Once bess_run has returned, there is only one right answer. */
        if (story.status == BESS_OK)
            text_copy(&story.committed, &story.pending);
        story.status = GIVE_UP;
        keep_copy(story.disk, &story);
        cut_copies(&story);
    }
    require(story.cuts > 1000 / THINNING && story.new_states && counter(handles[0], "pages_written") > 100);
    story.disk->watch = NULL;
    expect_ok(bess_close(handles[1]));
    expect_ok(bess_close(handles[0]));
    simulated_free(story.disk);
    text_free(&story.committed);
    text_free(&story.pending);
    free(story.copies);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, each_cut_leaves_the_last_commit_or_the_one_under_way, 0, (int)soak());
}
