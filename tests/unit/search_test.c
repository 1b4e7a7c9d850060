/* The search in one page of a tree, against a walk through its keys. */
#include "tests/support/support.h"

#include "bess/format/tree_page.h"

struct numbered_key {
    uint8_t bytes[2 * WORD_BYTES + KEY_SLACK];
    size_t size;
};

/* The number leads, in `width` bytes. What follows the key is noise. */
static struct key key_of(struct numbered_key *room, uint64_t number, size_t width, uint64_t *random)
{
    for (size_t i = 0; i < sizeof room->bytes; i++)
        room->bytes[i] =
            i < width ? (uint8_t)(number >> 8 * (width - 1 - i)) : (uint8_t)random_below(random, 3);
    room->size = random_below(random, 4) ? width : width - 1 + random_below(random, 5);
    return (struct key){room->bytes, room->size};
}

static uint32_t walk(const struct tree_page *page, struct key key, bool *equal)
{
    for (uint32_t i = 0; i < page->count; i++) {
        struct key there = tree_page_key(page, i);
        int order = memcmp(there.bytes, key.bytes, min64(there.size, key.size));
        *equal = !order && there.size == key.size;
        if (order > 0 || (!order && there.size >= key.size))
            return i;
    }
    *equal = false;
    return page->count;
}

START_TEST(even_and_uneven_keys_are_found_where_a_walk_finds_them)
{
    uint64_t random = test_seed(), found = 0;
    for (int round = 0; round < 2000; round++) {
        struct {
            struct tree_page page;
            uint8_t slack[KEY_SLACK];
        } room = {0};
        size_t width = 2 + random_below(&random, WORD_BYTES - 1);
        uint64_t count = 1 + random_below(&random, 200),
                 first = random_below(&random, 2) * random_next(&random);
        uint64_t step =
            1 + (random_next(&random) >> (8 + 8 * (WORD_BYTES - width)) >> random_below(&random, 56));
        uint64_t jitter = round % 2 ? 1 : 1 + random_below(&random, 4 * step);
        for (uint64_t i = 0; i < 2 * count + 2; i++) {
            uint64_t number = first + (i < count ? i : random_below(&random, count + 2) - 1) * step +
                              random_below(&random, jitter);
            struct key key =
                key_of(&(struct numbered_key){0}, number + (i >= count && i % 3 == 0), width, &random);
            bool equal, said_equal;
            uint32_t place = walk(&room.page, key, &equal);
            require(tree_page_search(&room.page, key, &said_equal) == place && said_equal == equal);
            found += equal;
            if (!equal && (i < count || i % 8 == 0))
                tree_page_insert(&room.page, place, key, i);
        }
    }
    ck_assert_uint_gt(found, 10000);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, even_and_uneven_keys_are_found_where_a_walk_finds_them);
}
