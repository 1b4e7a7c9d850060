/* Every diff method that this processor can run, against a naive one. */
#include "tests/unit/pages.h"

#include "bess/format/diff.h"

#include <inttypes.h>

static uint8_t before[PAGE_BYTES], after[PAGE_BYTES];

static void expect_all_agree(uint64_t lines)
{
    struct diff_method methods[DIFF_METHOD_MAX + 1] = {{"the chosen one", page_diff}};
    size_t count = 1 + diff_methods(methods + 1);
    struct words wanted, found;
    bool any = naive_diff(before, after, lines, &wanted);
    for (size_t i = 0; i < count; i++) {
        memset(&found, 0xa5, sizeof found);
        if (methods[i].diff(before, after, lines, &found) != any ||
            memcmp(&found, &wanted, sizeof found) != 0)
            ck_abort_msg("%s is wrong with lines %016" PRIx64, methods[i].name, lines);
    }
}

static uint64_t random_lines(uint64_t *random)
{
    uint64_t some = random_next(random), others = random_next(random), first = random_below(random, 64);
    const uint64_t choices[] = {
        ALL_LINES,
        0,
        some,
        some & others,
        some | others,
        ~(UINT64_C(1) << first),
        bit_span(first, 1 + random_below(random, 64 - first)),
    };
    return choices[random_below(random, COUNT_OF(choices))];
}

START_TEST(the_list_runs_from_the_portable_method_to_the_best)
{
    struct diff_method methods[DIFF_METHOD_MAX];
    size_t count = diff_methods(methods);
    const char *best = "portable";
#if defined(__x86_64__)
    best = __builtin_cpu_supports("avx512f") ? "avx512" : __builtin_cpu_supports("avx2") ? "avx2" : best;
#elif defined(__aarch64__)
    best = "neon";
#endif
    ck_assert_str_eq(methods[0].name, "portable");
    ck_assert_str_eq(methods[count - 1].name, best);
}

START_TEST(a_change_to_any_one_byte_is_found)
{
    for (uint32_t at = 0; at < PAGE_BYTES; at++) {
        after[at] = 1U << (at + at / 8) % 8;
        expect_all_agree(ALL_LINES);
        expect_all_agree(lines_of(at, 1));
        expect_all_agree(~lines_of(at, 1));
        after[at] = 0;
    }
}

START_TEST(random_pages_under_random_masks)
{
    uint64_t random = test_seed();
    for (int round = 0; round < 10000; round++) {
        random_pair(&random, before, after);
        expect_all_agree(random_lines(&random));
    }
}

START_TEST(copying_takes_only_the_lines_asked_for)
{
    uint64_t random = test_seed();
    memset(after, 1, sizeof after);
    for (int round = 0; round < 500; round++) {
        uint64_t lines = random_lines(&random);
        memset(before, 0, sizeof before);
        copy_lines(before, after, lines);
        for (uint32_t at = 0; at < PAGE_BYTES; at++)
            require(before[at] == (lines >> at / LINE_BYTES & 1));
    }
}

START_TEST(copying_takes_only_the_words_asked_for)
{
    uint64_t random = test_seed();
    memset(after, 1, sizeof after);
    for (int round = 0; round < 500; round++) {
        struct words words;
        for (size_t i = 0; i < COUNT_OF(words.bits); i++)
            words.bits[i] = random_lines(&random);
        memset(before, 0, sizeof before);
        copy_words(before, after, &words);
        for (uint32_t at = 0; at < PAGE_BYTES; at++)
            require(before[at] == bit_test(words.bits, at / WORD_BYTES));
    }
}

void add_tests(TCase *tests)
{
    tcase_add_test(tests, the_list_runs_from_the_portable_method_to_the_best);
    tcase_add_test(tests, a_change_to_any_one_byte_is_found);
    tcase_add_test(tests, random_pages_under_random_masks);
    tcase_add_test(tests, copying_takes_only_the_lines_asked_for);
    tcase_add_test(tests, copying_takes_only_the_words_asked_for);
}
