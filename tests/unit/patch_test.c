/* Encoding, inverting, applying and validating patches. */
#include "tests/unit/pages.h"

#include "bess/format/patch.h"

static uint8_t before[PAGE_BYTES], after[PAGE_BYTES], forward[PATCH_MAX], backward[PATCH_MAX];

static void expect_image(const uint8_t *image, const uint8_t *page, struct patch_range range)
{
    require(!image == all_zero(page + range.offset, range.size));
    require(!image || memcmp(image, page + range.offset, range.size) == 0);
}

/* Each range is one whole run of changed words, less the equal bytes at its ends. */
static void expect_tight_ranges(struct patch patch, const struct words *changed)
{
    struct words covered = {0};
    struct patch_range range;
    while (patch_take(&patch, &range)) {
        uint32_t last = range.offset + range.size - 1, first_word = range.offset / WORD_BYTES;
        require(before[range.offset] != after[range.offset] && before[last] != after[last]);
        require(first_word == 0 || !bit_test(changed->bits, first_word - 1));
        bits_set(covered.bits, first_word, last / WORD_BYTES - first_word + 1);
        expect_image(range.before, before, range);
        expect_image(range.after, after, range);
    }
    require(patch.size == 0 && memcmp(&covered, changed, sizeof covered) == 0);
}

/* Returns the patch's size. */
static size_t expect_round_trip(void)
{
    struct words changed;
    naive_diff(before, after, ALL_LINES, &changed);
    size_t undo_size;
    struct patch patch = {forward, patch_encode(forward, before, after, &changed, &undo_size)};
    struct patch undo = {backward, patch_invert(backward, patch)};
    require(patch.size <= PATCH_RANGE_HEAD + 2 * PAGE_BYTES && undo.size == undo_size);
    require(patch_valid(patch) && patch_valid(undo));
    expect_tight_ranges(patch, &changed);

    uint8_t page[PAGE_BYTES];
    memcpy(page, before, sizeof page);
    patch_apply(patch, page);
    require(memcmp(page, after, sizeof page) == 0);
    patch_apply(undo, page);
    require(memcmp(page, before, sizeof page) == 0);
    return patch.size;
}

START_TEST(random_pages_go_there_and_back)
{
    uint64_t random = test_seed();
    for (int round = 0; round < 8000; round++) {
        random_pair(&random, before, after);
        expect_round_trip();
    }
}

START_TEST(short_ranges_at_both_ends_of_the_page)
{
    memset(before, 1, sizeof before);
    for (size_t gap = 0; gap < 20; gap++) {
        for (size_t size = 1; size < 28; size++) {
            memcpy(after, before, sizeof after);
            memset(after + gap, 2, size);
            memset(after + PAGE_BYTES - gap - size, 0, size);
            require(expect_round_trip() == 2 * (size_t)PATCH_RANGE_HEAD + 3 * size);
        }
    }
}

START_TEST(adjacent_words_merge_and_others_do_not)
{
    after[7] = after[8] = after[23] = 1;
    ck_assert_uint_eq(expect_round_trip(), PATCH_RANGE_HEAD + 17);
    after[8] = 0;
    ck_assert_uint_eq(expect_round_trip(), PATCH_RANGE_HEAD + 1 + PATCH_RANGE_HEAD + 1);
}

START_TEST(the_largest_patches_fit)
{
    memset(before, 1, sizeof before);
    memset(after, 2, sizeof after);
    ck_assert_uint_eq(expect_round_trip(), PATCH_RANGE_HEAD + 2 * PAGE_BYTES);
    for (size_t at = 0; at < PAGE_BYTES; at += 2 * (size_t)WORD_BYTES)
        memset(after + at, 1, WORD_BYTES);
    ck_assert_uint_eq(expect_round_trip(), (size_t)PAGE_WORDS / 2 * (PATCH_RANGE_HEAD + 2 * WORD_BYTES));
}

START_TEST(malformed_patches_are_refused)
{
    enum { BARE = PATCH_NO_BEFORE | PATCH_NO_AFTER };
    const struct {
        const char *what;
        uint16_t halves[4];
        size_t size;
        bool valid;
    } cases[] = {
        {"no range", {0}, 0, true},
        {"the whole page", {0, BARE | PAGE_BYTES}, 4, true},
        {"the last byte", {PAGE_BYTES - 1, 1, 0x0201}, 6, true},
        {"ranges that touch", {0, BARE | 8, 8, BARE | 8}, 8, true},
        {"part of a head", {0, BARE | 1}, 3, false},
        {"an empty range", {0, BARE}, 4, false},
        {"a range past the page", {PAGE_BYTES - 1, BARE | 2}, 4, false},
        {"an offset that would wrap", {0xffff, BARE | 2}, 4, false},
        {"half an image", {0, 2, 1, 1}, 7, false},
        {"a byte to spare", {0, BARE | 1}, 5, false},
        {"ranges that overlap", {0, BARE | 9, 8, BARE | 8}, 8, false},
        {"ranges out of order", {16, BARE | 8, 0, BARE | 8}, 8, false},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        ck_assert_msg(patch_valid((struct patch){(const uint8_t *)cases[i].halves, cases[i].size}) ==
                          cases[i].valid,
                      "wrong about %s", cases[i].what);

    /* Sound ranges, but more than the buffer for their inverse could hold. */
    static uint16_t many[PAGE_BYTES][2];
    for (size_t i = 0; i < PAGE_BYTES; i++) {
        many[i][0] = i;
        many[i][1] = BARE | 1;
    }
    ck_assert(patch_valid((struct patch){(const uint8_t *)many, PATCH_MAX}));
    ck_assert(!patch_valid((struct patch){(const uint8_t *)many, PATCH_MAX + PATCH_RANGE_HEAD}));
}

/* The copy is of the exact size, so that the address sanitizer sees a read past its end. */
START_TEST(a_mangled_patch_that_passes_stays_within_the_page)
{
    uint64_t random = test_seed(), passed = 0, refused = 0;
    for (int round = 0; round < 4000; round++) {
        random_pair(&random, before, after);
        size_t size = expect_round_trip();
        if (!size)
            continue;
        forward[random_below(&random, min64(size, 12))] = random_next(&random);
        size -= random_below(&random, 4) == 0;
        struct patch patch = {memcpy(malloc(size), forward, size), size};
        if (patch_valid(patch)) {
            uint8_t room[5 * PAGE_BYTES] = {0};
            patch_apply(patch, room);
            require(all_zero(room + PAGE_BYTES, sizeof room - PAGE_BYTES));
            require(patch_valid((struct patch){backward, patch_invert(backward, patch)}));
            passed++;
        } else {
            refused++;
        }
        free((void *)patch.bytes);
    }
    ck_assert(passed > 100 && refused > 100);
}

void add_tests(TCase *tests)
{
    tcase_add_test(tests, random_pages_go_there_and_back);
    tcase_add_test(tests, short_ranges_at_both_ends_of_the_page);
    tcase_add_test(tests, adjacent_words_merge_and_others_do_not);
    tcase_add_test(tests, the_largest_patches_fit);
    tcase_add_test(tests, malformed_patches_are_refused);
    tcase_add_test(tests, a_mangled_patch_that_passes_stays_within_the_page);
}
