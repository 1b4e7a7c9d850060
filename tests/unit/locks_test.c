/* Sets of grains and of locks, against arrays with a byte for each grain. */
#include "tests/unit/unit.h"

#include "bess/format/patch.h"
#include "bess/protocol/lock_set.h"

enum { PAGES = 8, FIRST = (1U << 30) - PAGES / 2 }; /* in two extents */

static struct grains random_grains(uint64_t *random)
{
    uint32_t offset = random_below(random, PAGE_BYTES);
    return random_below(random, 4) ? grains_of_range(offset, 1 + random_below(random, PAGE_BYTES - offset))
                                   : ALL_GRAINS;
}

static enum lock_mode mode_at(struct page_lock lock, uint32_t grain)
{
    return bit_test(lock.held.bits, grain) + bit_test(lock.exclusive.bits, grain);
}

static void change_some(uint64_t *random, struct lock_set *set, uint8_t modes[PAGES][PAGE_GRAINS])
{
    enum { PUT, ADD, RAISE, LOWER, DROP_SHARED };
    uint32_t action = random_below(random, 21) / 5, first = random_below(random, PAGES), count = 1;
    enum lock_mode mode = action == RAISE ? 1 + random_below(random, 2) : random_below(random, 3);
    struct page_lock lock = lock_on(action <= ADD ? random_grains(random) : ALL_GRAINS, mode);
    if (action == PUT || action == ADD) {
        expect_ok((action == PUT ? lock_set_put : lock_set_add)(set, FIRST + first, lock));
    } else if (action == RAISE) {
        count += random_below(random, PAGES / 2 - first % (PAGES / 2));
        expect_ok(lock_set_raise(set, (struct run){FIRST + first, count}, mode));
    } else if (action == LOWER) {
        lock_set_lower(set, FIRST + first, mode);
    } else {
        lock_set_drop_shared(set);
        first = 0;
        count = PAGES;
    }
    for (uint32_t page = first; page < first + count; page++) {
        for (uint32_t grain = 0; grain < PAGE_GRAINS; grain++) {
            uint32_t old = modes[page][grain], new = mode_at(lock, grain);
            uint32_t outcomes[] = {new, max32(old, new), max32(old, new), min32(old, new),
                                   old &LOCK_EXCLUSIVE};
            modes[page][grain] = outcomes[action];
        }
    }
}

static void expect_same(const struct lock_set *set, uint8_t modes[PAGES][PAGE_GRAINS])
{
    struct numbers listed = {0};
    expect_ok(lock_set_list(set, &listed));
    numbers_sort(&listed);
    size_t held = 0, split = 0;
    uint32_t in_first_extent = LOCK_NONE;
    for (uint32_t page = 0; page < PAGES; page++) {
        uint32_t weakest = LOCK_EXCLUSIVE, strongest = LOCK_NONE;
        struct page_lock lock = lock_set_get(set, FIRST + page);
        for (uint32_t grain = 0; grain < PAGE_GRAINS; grain++) {
            require(mode_at(lock, grain) == modes[page][grain]);
            weakest = min32(weakest, modes[page][grain]);
            strongest = max32(strongest, modes[page][grain]);
        }
        require(lock_set_mode(set, FIRST + page) == weakest);
        require(lock_set_strongest(set, (struct run){FIRST + page, 1}) == strongest);
        require(!strongest || (held < listed.count && listed.items[held++] == FIRST + page));
        split += weakest != strongest;
        in_first_extent = max32(in_first_extent, page < PAGES / 2 ? strongest : LOCK_NONE);
    }
    require(listed.count == held && set->parts.count == split);
    require(lock_set_strongest(set, (struct run){FIRST, PAGES / 2}) == in_first_extent);
    numbers_free(&listed);
}

START_TEST(a_lock_set_matches_a_table)
{
    uint64_t random = test_seed();
    uint8_t modes[PAGES][PAGE_GRAINS] = {0};
    struct lock_set set = {0};
    for (int step = 0; step < 3000; step++) {
        change_some(&random, &set, modes);
        expect_same(&set, modes);
    }
    lock_set_free(&set);
}
END_TEST

START_TEST(locks_conflict_where_one_is_exclusive)
{
    uint64_t random = test_seed();
    for (int round = 0; round < 1000; round++) {
        struct page_lock a = lock_on(random_grains(&random), random_below(&random, 3)),
                         b = lock_union(lock_on(random_grains(&random), random_below(&random, 3)),
                                        lock_on(random_grains(&random), random_below(&random, 2)));
        bool conflict = false;
        for (uint32_t grain = 0; grain < PAGE_GRAINS; grain++) {
            conflict |= mode_at(a, grain) + mode_at(b, grain) > LOCK_EXCLUSIVE;
            require(mode_at(lock_beside(a, b), grain) ==
                    min32(mode_at(a, grain), LOCK_EXCLUSIVE - mode_at(b, grain)));
        }
        require(locks_conflict(a, b) == conflict && locks_conflict(b, a) == conflict);
    }
}
END_TEST

START_TEST(a_patch_of_grains_changes_those_alone)
{
    uint64_t random = test_seed();
    for (int round = 0; round < 300; round++) {
        struct words words = {0};
        for (uint64_t count = random_below(&random, round % 2 ? 8 : 1500); count > 0; count--)
            bit_set(words.bits, random_below(&random, PAGE_WORDS));
        struct grains set = grains_of_words(&words);
        uint8_t ones[PAGE_BYTES], patched[PAGE_BYTES] = {0}, copied[PAGE_BYTES] = {0}, bytes[PATCH_MAX];
        memset(ones, 1, sizeof ones);
        struct patch patch = {bytes, patch_of_grains(bytes, ones, set)};
        require(patch_valid(patch));
        require(grains_include(set, patch_grains(patch)) && grains_include(patch_grains(patch), set));
        patch_apply(patch, patched);
        copy_grains(copied, ones, set);
        for (uint32_t at = 0; at < PAGE_BYTES; at++) {
            bool wanted = bit_test(words.bits, at / WORD_BYTES) || bit_test(words.bits, at / WORD_BYTES ^ 1);
            require(patched[at] == wanted && copied[at] == wanted);
        }
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_lock_set_matches_a_table);
    tcase_add_test(tests, locks_conflict_where_one_is_exclusive);
    tcase_add_test(tests, a_patch_of_grains_changes_those_alone);
}
