/* What keeps the log small: no-restore transactions, folded lazy commits, and truncation. */
#include "tests/api/people.h"

#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

enum { WORDS = 4096, WORD_BYTES = 8, PAGE_WORDS = 512 };

struct fill {
    size_t first, count;
    uint64_t value;
    int declarations, verdict;
};

static uint64_t *words_of(bess_db *db)
{
    BESS_REF(uint64_t) words = bess_root(db, "words", NULL);
    if (!words)
        bess_set_root(db, "words", words = bess_new_array(db, &bess_byte_type, (size_t)WORDS * WORD_BYTES));
    return *words;
}

static int fill_body(bess_db *db, void *arg)
{
    const struct fill *fill = arg;
    uint64_t *to = words_of(db) + fill->first;
    for (int i = 0; i < fill->declarations; i++)
        to = bess_write(db, words_of(db) + fill->first, fill->count * sizeof *to);
    for (size_t i = 0; i < fill->count; i++)
        to[i] = fill->value;
    return fill->verdict;
}

/* No byte of it is zero, or the same as in the last. */
static uint64_t value_of(uint64_t turn)
{
    return UINT64_C(0x0101010101010101) * (1 + turn % 255);
}

/* Returns the bytes that it logged. */
static uint64_t fill(bess_db *db, unsigned flags, size_t first, size_t count, uint64_t turn)
{
    uint64_t before = counter(db, "log_bytes");
    expect_ok(bess_run(db, flags, fill_body, &(struct fill){first, count, value_of(turn), 0, 0}));
    return counter(db, "log_bytes") - before;
}

static int copy_out(bess_db *db, void *copy)
{
    memcpy(copy, words_of(db), (size_t)WORDS * WORD_BYTES);
    return 0;
}

static bess_db *begin(void)
{
    bess_db *db = open_or_create("file:db?flush=1h");
    fill(db, 0, 0, WORDS, 0);
    return db;
}

static void crash_after(void (*work)(bess_db *db), uint64_t found[WORDS])
{
    pid_t child = fork();
    if (!child) {
        work(begin());
        raise(SIGKILL);
    }
    int status;
    require(waitpid(child, &status, 0) == child && WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
    bess_db *db = open_or_create("db");
    expect_ok(bess_run(db, BESS_READ_ONLY, copy_out, found));
    expect_ok(bess_close(db));
}

static void fill_without_restore(bess_db *db)
{
    uint64_t whole = fill(db, 0, 8, 400, 1), saved = counter(db, "saved_undo_bytes");
    require(!saved && fill(db, BESS_NO_RESTORE, 8, 400, 2) == whole - 400 * (uint64_t)WORD_BYTES);
    require(counter(db, "saved_undo_bytes") == 400 * (uint64_t)WORD_BYTES);
    expect_status(bess_run(db, BESS_NO_RESTORE, fill_body, &(struct fill){0, WORDS, 9, 0, 7}), 7);
}

START_TEST(no_restore_halves_the_log_and_can_still_roll_back)
{
    static uint64_t found[WORDS];
    crash_after(fill_without_restore, found);
    for (size_t i = 0; i < WORDS; i++)
        require(found[i] == value_of(i >= 8 && i < 408 ? 2 : 0));
}
END_TEST

/* Three places in turn, two of them on one page. */
static void overwrite_lazily(bess_db *db)
{
    static const size_t places[] = {16, 64, 2000};
    for (uint64_t turn = 1; turn <= 300; turn++)
        require((fill(db, BESS_LAZY, places[turn % 3], 4, turn) == 0) == (turn > 3));
    require(fill(db, BESS_LAZY, 17, 2, 400) == 0 && fill(db, BESS_LAZY, 19, 2, 401) > 0);
    require(counter(db, "saved_between_bytes") > (uint64_t)WORD_BYTES * 297 * 8);
    expect_ok(bess_flush(db));
    require(fill(db, BESS_LAZY, 64, 4, 500) > 0); /* what is on the disk cannot be written over */
}

START_TEST(lazy_commits_that_are_overwritten_never_reach_the_disk)
{
    static uint64_t found[WORDS];
    crash_after(overwrite_lazily, found);
    require(found[16] == value_of(300) && found[17] == value_of(400) && found[18] == value_of(400));
    require(found[19] == value_of(401) && found[20] == value_of(401) && found[21] == value_of(0));
    require(found[64] == value_of(298) && found[2000] == value_of(299));
}
END_TEST

struct round {
    struct fill fills[4];
    size_t count;
    int verdict;
};

static int round_body(bess_db *db, void *arg)
{
    struct round *round = arg;
    for (size_t i = 0; i < round->count; i++)
        if (round->fills[i].declarations)
            expect_status(bess_run(db, 0, fill_body, &round->fills[i]), round->fills[i].verdict);
        else
            fill_body(db, &round->fills[i]);
    return round->verdict;
}

static uint64_t model[WORDS], random_state;

/* With no handle it only follows the model. */
static void overwrite_at_random(bess_db *db)
{
    static const uint64_t values[] = {0, 1, 0x100, UINT64_MAX, 0x0102030405060708, 0x0807060504030201};
    uint64_t state = random_state;
    for (int turn = 0; turn < 400; turn++) {
        struct round round = {.count = 1 + random_below(&state, 4), .verdict = !random_below(&state, 30)};
        for (struct fill *each = round.fills; each < round.fills + round.count; each++) {
            *each = (struct fill){random_below(&state, 4) * PAGE_WORDS + random_below(&state, 12),
                                  1 + random_below(&state, 3), values[random_below(&state, 6)],
                                  !random_below(&state, 8), 0};
            each->verdict = each->declarations && !random_below(&state, 4);
            for (size_t i = 0; !round.verdict && !each->verdict && i < each->count; i++)
                model[each->first + i] = each->value;
        }
        unsigned flags = (random_below(&state, 100) ? BESS_LAZY : 0) | (turn % 3 ? 0 : BESS_NO_RESTORE);
        if (db)
            expect_status(bess_run(db, flags, round_body, &round), round.verdict);
        if (db && turn == 200)
            expect_ok(bess_truncate(db));
    }
    require(!db || (counter(db, "saved_between_bytes") && bess_flush(db) == BESS_OK));
}

START_TEST(recovery_finds_the_last_value_of_every_word)
{
    static uint64_t found[WORDS];
    random_state = test_seed() + (uint64_t)_i;
    crash_after(overwrite_at_random, found);
    for (size_t i = 0; i < WORDS; i++)
        model[i] = value_of(0);
    overwrite_at_random(NULL);
    require(!memcmp(found, model, sizeof model));
}
END_TEST

START_TEST(a_range_that_is_declared_again_is_logged_once)
{
    bess_db *db = begin();
    expect_ok(bess_run(db, 0, fill_body, &(struct fill){8, 10, value_of(1), 1, 0}));
    ck_assert_uint_eq(counter(db, "saved_within_bytes"), 0);
    expect_ok(bess_run(db, 0, fill_body, &(struct fill){8, 10, value_of(2), 3, 0}));
    ck_assert_uint_eq(counter(db, "saved_within_bytes"), 2 * (4 + (uint64_t)WORD_BYTES * 2 * 10));
    expect_ok(bess_close(db));
}
END_TEST

static int truncate_inside(bess_db *db, void *unused)
{
    (void)unused;
    return bess_truncate(db);
}

static void truncate_after_filling(bess_db *db)
{
    fill(db, BESS_LAZY, 0, WORDS, 5);
    require(counter(db, "dirty_pages"));
    expect_status(bess_run(db, 0, truncate_inside, NULL), BESS_INVALID);
    expect_ok(bess_truncate(db));
    require(!counter(db, "dirty_pages") && counter(db, "checkpoints"));
    require(counter(db, "pages_written") >= WORDS / PAGE_WORDS);
}

START_TEST(truncation_leaves_the_log_nothing_to_redo)
{
    static uint64_t found[WORDS];
    crash_after(truncate_after_filling, found);
    require(found[0] == value_of(5) && found[WORDS - 1] == value_of(5));
    expect_status(bess_truncate(NULL), BESS_INVALID);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, no_restore_halves_the_log_and_can_still_roll_back);
    tcase_add_test(tests, lazy_commits_that_are_overwritten_never_reach_the_disk);
    tcase_add_loop_test(tests, recovery_finds_the_last_value_of_every_word, 0, 6);
    tcase_add_test(tests, a_range_that_is_declared_again_is_logged_once);
    tcase_add_test(tests, truncation_leaves_the_log_nothing_to_redo);
}
