/* The B+tree against a model: a sorted table of possible keys, each present or not. */
#include "tests/api/people.h"

enum { KEYS = 2500, TARGETS = 7 };

static struct test_key {
    size_t size;
    uint8_t bytes[BESS_KEY_MAX];
} keys[KEYS];
static size_t key_count;

/* For each key, 0 or one more than the target that it leads to. */
struct model {
    uint8_t values[KEYS];
};

static struct world {
    uint64_t random;
    struct model model;
    int put_percent;
} world;

static int compare_keys(const void *left, const void *right)
{
    const struct test_key *a = left, *b = right;
    int order = memcmp(a->bytes, b->bytes, a->size < b->size ? a->size : b->size);
    return order ? order : (a->size > b->size) - (a->size < b->size);
}

/* Short keys; the longest, with long shared prefixes, for a deep tree; or all sizes mixed. */
static void make_keys(int shape)
{
    static const uint8_t alphabet[] = {0, 1, 'a', 0xff};
    for (size_t i = 0; i < KEYS; i++) {
        bool is_long = shape == 1 || (shape == 2 && random_below(&world.random, 3) == 0);
        keys[i].size = is_long ? BESS_KEY_MAX - random_below(&world.random, shape == 1 ? 3 : 900)
                               : random_below(&world.random, 18);
        for (size_t at = 0; at < keys[i].size; at++)
            keys[i].bytes[at] = at + 9 < keys[i].size ? 'a' : alphabet[random_below(&world.random, 4)];
    }
    qsort(keys, KEYS, sizeof *keys, compare_keys);
    key_count = 0;
    for (size_t i = 0; i < KEYS; i++)
        if (!key_count || compare_keys(&keys[key_count - 1], &keys[i]) != 0)
            keys[key_count++] = keys[i];
}

static void *target(bess_db *db, int value)
{
    char name[] = {(char)('0' + value), '\0'};
    if (value && !bess_root(db, name, NULL))
        bess_set_root(db, name, bess_new(db, &person_type));
    return value ? bess_root(db, name, NULL) : NULL;
}

static void change_key(bess_db *db, bess_index *index, size_t i, bool put)
{
    uint8_t *value = &world.model.values[i];
    require(bess_index_get(index, keys[i].bytes, keys[i].size) == target(db, *value));
    if (put) {
        *value = (uint8_t)(1 + random_below(&world.random, TARGETS));
        bess_index_put(index, keys[i].bytes, keys[i].size, target(db, *value));
    } else {
        require(bess_index_delete(index, keys[i].bytes, keys[i].size) == (*value != 0));
        *value = 0;
    }
}

static void change_random_key(bess_db *db, bess_index *index)
{
    change_key(db, index, random_below(&world.random, key_count),
               (int)random_below(&world.random, 100) < world.put_percent);
}

/* Bounds are positions in the table; -1 and key_count stand for none. */
static void check_range(bess_db *db, bess_index *index, long low, long high, bool backwards, bool changing)
{
    const struct test_key *from = low < 0 ? NULL : &keys[low],
                          *to = high < (long)key_count ? &keys[high] : NULL;
    bess_cursor *cursor =
        bess_index_range(index, from ? from->bytes : NULL, from ? from->size : 0, to ? to->bytes : NULL,
                         to ? to->size : 0, backwards ? BESS_REVERSE : 0);
    low += low < 0;
    for (long step = 0; step < high - low; step++) {
        long i = backwards ? high - 1 - step : low + step;
        if (!world.model.values[i])
            continue;
        const void *key;
        size_t size;
        require(bess_cursor_next(cursor, &key, &size) == target(db, world.model.values[i]));
        require(size == keys[i].size && !memcmp(key, keys[i].bytes, size));
        if (changing && random_below(&world.random, 2))
            change_key(db, index, (size_t)i, world.put_percent > 50);
        if (changing)
            change_random_key(db, index);
    }
    require(!bess_cursor_next(cursor, NULL, NULL) && !bess_cursor_next(cursor, NULL, NULL));
    if (backwards)
        bess_cursor_close(cursor);
}

static int random_body(bess_db *db, void *arg)
{
    (void)arg;
    bess_index *index = bess_index_open(db, "index", BESS_CREATE);
    for (int i = 0; i < 300; i++)
        change_random_key(db, index);
    for (int i = 0; i < 4; i++) {
        long low = (long)random_below(&world.random, key_count + 1) - 1;
        long high = low - 10 + (long)random_below(&world.random, 200);
        high = high < 0 ? 0 : high > (long)key_count ? (long)key_count : high;
        check_range(db, index, low, high, i % 2, i / 2);
    }
    return random_below(&world.random, 5) == 0;
}

static int check_everything(bess_db *db, void *arg)
{
    (void)arg;
    bess_index *index = bess_index_open(db, "index", BESS_CREATE);
    check_range(db, index, -1, (long)key_count, false, false);
    check_range(db, index, -1, (long)key_count, true, false);
    return 0;
}

START_TEST(random_changes_and_ranges_match_the_model)
{
    world.random = test_seed() + (uint64_t)_i;
    make_keys(_i % 3);
    for (int phase = 0; phase < 4; phase++) {
        bess_db *db = open_at_place(_i < 3 ? "db" : "file:db?cache=512K", phase / 2);
        world.put_percent = phase % 2 ? 2 : 85;
        for (int round = 0; round < (_i < 3 ? 20 : 6); round++) {
            struct model before = world.model;
            int rc = bess_run(db, BESS_LAZY, random_body, NULL);
            require(rc >= 0);
            if (rc)
                world.model = before;
        }
        expect_ok(bess_run(db, 0, check_everything, NULL));
        close_all(db);
    }
}
END_TEST

static int slide_window(bess_db *db, void *arg)
{
    enum { WINDOW = 20000 };
    uint64_t first = *(uint64_t *)arg * WINDOW;
    bess_index *index = bess_index_open(db, "queue", BESS_CREATE);
    for (uint64_t i = first; i < first + WINDOW; i++) {
        uint64_t newest = __builtin_bswap64(i), oldest = __builtin_bswap64(i - WINDOW);
        bess_index_put(index, &newest, sizeof newest, owner(db));
        require(bess_index_delete(index, &oldest, sizeof oldest) == (first > 0));
    }
    return 0;
}

START_TEST(ordered_keys_fill_pages_and_deleted_keys_free_them)
{
    bess_db *db = open_or_create("db");
    for (uint64_t round = 0; round < 6; round++)
        expect_ok(bess_run(db, BESS_LAZY, slide_window, &round));
    ck_assert_uint_lt(counter(db, "cached_pages"), 125); /* 20,000 cells of 20 bytes are 98 pages */
    close_all(db);
}
END_TEST

static int create_then_return(bess_db *db, void *arg)
{
    bess_index **index = arg;
    require(!bess_index_open(db, "kept", 0));
    bool first = !*index;
    *index = bess_index_open(db, "kept", BESS_CREATE);
    bess_index_put(*index, NULL, 0, owner(db));
    return first;
}

static int use_kept(bess_db *db, void *index)
{
    bess_index_open(db, "other", BESS_CREATE); /* may take the page that the first had */
    return bess_index_get(index, "", 0) != owner(db);
}

START_TEST(an_index_pointer_may_be_kept_but_not_past_its_rollback)
{
    bess_db *db = open_or_create("db");
    bess_index *index = NULL;
    expect_status(bess_run(db, 0, create_then_return, &index), 1);
    expect_status(bess_run(db, 0, use_kept, index), BESS_INVALID);
    expect_message("\"kept\" was rolled back");
    expect_ok(bess_run(db, 0, create_then_return, &index));
    expect_ok(bess_run(db, 0, use_kept, index));
    close_all(db);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, random_changes_and_ranges_match_the_model, 0, 6);
    tcase_add_test(tests, ordered_keys_fill_pages_and_deleted_keys_free_them);
    tcase_add_test(tests, an_index_pointer_may_be_kept_but_not_past_its_rollback);
}
