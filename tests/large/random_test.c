/* Random edits, savepoints and rollbacks against the model, by every way of reaching a database. */
#include "tests/large/text.h"
#include "tests/node_server/machine.h"

#include "bess/format/large.h"

enum { OBJECTS = 3, TRANSACTIONS = 60, EDITS = 40, DEPTH_MAX = 2 };

static const char *const names[OBJECTS] = {"one", "two", "three"};

struct world {
    struct text texts[OBJECTS];
    uint64_t random;
    size_t scale;
    int depth;
};

static void attempt(bess_db *db, struct world *world);

/* Ordinary objects take over the pages that large ones have freed, and the other way round. */
static void replace_links(bess_db *db, struct world *world)
{
    bess_delete(db, bess_root(db, "links", &bess_ref_type));
    size_t count = 1 + random_below(&world->random, 3000);
    BESS_REF(void *) links = bess_new_array(db, &bess_ref_type, count);
    for (size_t i = 0; i < count; i++) {
        require(!(*links)[i]);
        (*links)[i] = (void *)links;
    }
    bess_set_root(db, "links", links);
}

static int edit(bess_db *db, void *arg)
{
    struct world *world = arg;
    for (uint64_t left = random_below(&world->random, EDITS); left; left--) {
        uint64_t which = random_below(&world->random, OBJECTS), choice = random_below(&world->random, 200);
        void *ref = large_named(db, names[which]);
        if (choice == 0) {
            bess_delete(db, ref);
            text_free(&world->texts[which]);
        } else if (choice < 5) {
            replace_links(db, world);
        } else if (choice < 12 && world->depth <= DEPTH_MAX) {
            attempt(db, world);
        } else {
            edit_randomly(db, ref, &world->texts[which], &world->random, world->scale);
        }
    }
    return random_below(&world->random, 4) ? 0 : GIVE_UP;
}

static int compare(bess_db *db, void *arg)
{
    const struct world *world = arg;
    for (size_t i = 0; i < OBJECTS; i++) {
        void *ref = bess_root(db, names[i], &bess_large_type);
        require(ref ? text_matches(db, ref, &world->texts[i]) : !world->texts[i].size);
    }
    return 0;
}

static void attempt(bess_db *db, struct world *world)
{
    struct text before[OBJECTS] = {0};
    for (size_t i = 0; i < OBJECTS; i++)
        text_copy(&before[i], &world->texts[i]);
    world->depth++;
    int rc = bess_run(db, BESS_LAZY, edit, world);
    world->depth--;
    expect_ok(rc == GIVE_UP ? BESS_OK : rc);
    for (size_t i = 0; i < OBJECTS; i++) {
        if (rc)
            text_copy(&world->texts[i], &before[i]);
        text_free(&before[i]);
    }
    expect_ok(bess_run(db, BESS_READ_ONLY, compare, world));
}

static int delete_all(bess_db *db, void *arg)
{
    struct world *world = arg;
    for (size_t i = 0; i < OBJECTS; i++) {
        bess_delete(db, bess_root(db, names[i], NULL));
        text_free(&world->texts[i]);
    }
    return 0;
}

/* Takes turns between two handles, and closes them. */
static void play(bess_db *first, bess_db *second, struct world *world)
{
    for (uint64_t i = 0; i < TRANSACTIONS * soak(); i++) {
        bess_db *db = random_below(&world->random, 2) ? first : second;
        attempt(db, world);
        if (i % 32 == 15)
            expect_ok(bess_compact(db, NULL, NULL));
        if (i % 8 == 0)
            expect_sound(db);
    }
    expect_ok(bess_close(second));
    expect_ok(bess_close(first));
}

static void expect_kept_and_then_freed(const char *where, struct world *world)
{
    bess_db *db = open_or_create(where);
    expect_ok(bess_run(db, BESS_READ_ONLY, compare, world));
    ck_assert_uint_eq(expect_sound(db)->large_bytes,
                      world->texts[0].size + world->texts[1].size + world->texts[2].size);
    expect_ok(bess_run(db, 0, delete_all, world));
    const struct check_totals *totals = expect_sound(db);
    ck_assert_uint_eq(totals->pages_by_kind[PAGE_LARGE_TREE] + totals->pages_by_kind[PAGE_LARGE_BYTES], 0);
    expect_ok(bess_close(db));
}

static const struct {
    const char *uri;
    size_t scale;
} setups[] = {
    {"db", 12 * KIB},
    {"db", 700 * KIB},
    {"file:db?cache=64K&log_size=256K", 30 * KIB},
    {"file:db?cache=1M&verify=on", 100 * KIB},
};

START_TEST(at_home_and_relocated)
{
    struct world world = {.random = test_seed() + (uint64_t)_i, .scale = setups[_i].scale};
    bess_db *home = open_or_create(setups[_i].uri), *relocated = open_or_create(setups[_i].uri);
    require(counter(relocated, "relocated"));
    play(home, relocated, &world);
    expect_kept_and_then_freed("db", &world);
}
END_TEST

START_TEST(two_nodes_by_turns)
{
    struct world world = {.random = test_seed(), .scale = 60 * KIB};
    serve_start();
    bess_db *first = open_or_create(uri("db?log=first&cache=512K"));
    play(first, join("second"), &world);
    serve_end(SIGTERM);
    expect_kept_and_then_freed("served/db", &world);
}
END_TEST

START_TEST(two_programs_of_a_node_server_by_turns)
{
    struct world world = {.random = test_seed(), .scale = 60 * KIB};
    pid_t node = machine_start(NULL);
    bess_db *in_place = attach(false);
    play(in_place, attach(true), &world);
    machine_end(node);
    expect_kept_and_then_freed("served/db", &world);
}
END_TEST

/* Enough segments for three levels, so that branches split and merge too. A byte and the zeros before it make
 * two segments, and the model is the list of those bytes. */
enum { ISLANDS = 17000, STRIDE = 2 * PAGE_BYTES };

static int grow_and_shrink(bess_db *db, void *arg)
{
    struct world *world = arg;
    struct text *marks = &world->texts[0];
    void *ref = large_named(db, "a");
    for (uint8_t mark; marks->size < world->scale; text_splice(marks, marks->size, 0, &mark, 1)) {
        mark = (uint8_t)random_next(&world->random);
        bess_large_write(db, ref, (marks->size + 1) * STRIDE - 1, &mark, 1);
    }
    while (marks->size > world->scale) {
        size_t count = 1 + random_below(&world->random, min64(marks->size - world->scale, 40));
        size_t at = random_below(&world->random, marks->size - count + 1);
        bess_large_delete(db, ref, at * STRIDE, count * STRIDE);
        text_splice(marks, at, count, NULL, 0);
    }
    uint8_t found;
    for (size_t i = 0; i < marks->size; i++)
        require(bess_large_read(db, ref, (i + 1) * STRIDE - 1, &found, 1) == 1 && found == marks->bytes[i]);
    return 0;
}

START_TEST(a_deep_tree_grows_and_shrinks)
{
    struct world world = {.random = test_seed()};
    bess_db *db = open_or_create("file:db?cache=128M");
    for (world.scale = ISLANDS; world.scale > 10; world.scale /= 8) {
        expect_ok(bess_run(db, BESS_LAZY, grow_and_shrink, &world));
        uint64_t nodes = expect_sound(db)->pages_by_kind[PAGE_LARGE_TREE];
        require(world.scale < ISLANDS ? nodes <= 1 + world.scale / 16 : nodes > LARGE_NODE_ENTRIES + 2);
    }
    expect_ok(bess_close(db));
    text_free(&world.texts[0]);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, at_home_and_relocated, 0, COUNT_OF(setups));
    tcase_add_test(tests, two_nodes_by_turns);
    tcase_add_test(tests, two_programs_of_a_node_server_by_turns);
    tcase_add_test(tests, a_deep_tree_grows_and_shrinks);
}
