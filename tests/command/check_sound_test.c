/* The checker finds no damage in whatever the library writes, and notes what the program left behind. */
#include "tests/command/sample.h"

#include "client/handle.h"

static const struct check_totals *expect_sound(bess_db *db)
{
    const struct findings *findings = findings_of(db);
    ck_assert_msg(findings->status == BESS_OK && !findings->totals.damage, "%s", bess_errmsg());
    return &findings->totals;
}

START_TEST(an_empty_database_is_sound)
{
    bess_db *db = open_or_create("db");
    expect_ok(check_database(db, NULL, NULL, NULL));
    const struct check_totals *totals = expect_sound(db);
    ck_assert_uint_eq(totals->pages, EXTENT_PAGES);
    ck_assert_uint_eq(totals->pages_by_kind[PAGE_FREE], EXTENT_PAGES - FIXED_PAGES);
    ck_assert_uint_eq(totals->objects + totals->notes, 0);
    expect_ok(bess_close(db));
}
END_TEST

START_TEST(the_totals_are_the_same_at_home_and_relocated)
{
    sample_create("db");
    bess_db *handles[] = {open_or_create("file:db?cache=64K"), open_or_create("db")};
    require(counter(handles[1], "relocated"));
    for (int i = 0; i < 2; i++) {
        const struct check_totals *totals = expect_sound(handles[i]);
        ck_assert_uint_eq(totals->objects, SAMPLE_ITEMS + 1 + SAMPLE_BLOBS);
        ck_assert_uint_eq(totals->object_bytes,
                          SAMPLE_ITEMS * sizeof(item) + SAMPLE_BLOBS * (sizeof(void *) + SAMPLE_BLOB_BYTES));
        ck_assert_uint_eq(totals->links, SAMPLE_ITEMS - 1 + SAMPLE_BLOBS);
        ck_assert_uint_eq(totals->index_entries, SAMPLE_ITEMS);
        require(totals->types == 1 && totals->roots == 2 && totals->indexes == 1 && totals->notes == 0);
        ck_assert_uint_le(counter(handles[i], "cached_pages"), 16);
    }
    require(counter(handles[0], "log_bytes") == 0);
    expect_ok(bess_close(handles[0]));
    expect_ok(bess_close(handles[1]));
}
END_TEST

static int fill_and_give_up(bess_db *db, void *arg)
{
    sample_fill(db, arg);
    ck_assert_uint_eq(expect_sound(db)->index_entries, SAMPLE_ITEMS);
    return 1;
}

START_TEST(extents_from_a_rollback_are_free)
{
    bess_db *db = open_or_create("db");
    expect_status(bess_run(db, 0, fill_and_give_up, NULL), 1);
    const struct check_totals *totals = expect_sound(db);
    require(totals->pages > EXTENT_PAGES && totals->objects == 0 && totals->pages_by_kind[PAGE_DATA] == 0);
    expect_ok(bess_close(db));
}
END_TEST

struct leftovers {
    uint32_t link_page, lost_page;
};

static int leave_things_behind(bess_db *db, void *arg)
{
    struct leftovers *leftovers = arg;
    BESS_REF(item) first = bess_root(db, "first", &item_type);
    BESS_REF(item) second = (*first)->next;
    BESS_REF(item) lost = bess_new(db, &item_type);
    BESS_REF(item) also_lost = bess_new(db, &item_type);
    (*lost)->next = also_lost;
    (*also_lost)->next = lost;
    (*lost)->others[1] = (*first)->others[0] = second;
    bess_delete(db, second);
    *leftovers = (struct leftovers){page_at(guarded_offset(db, *first)), page_at(guarded_offset(db, lost))};
    return 0;
}

START_TEST(what_the_program_left_behind_is_noted)
{
    sample_create("db");
    bess_db *db = open_or_create("db");
    struct leftovers leftovers;
    expect_ok(bess_run(db, 0, leave_things_behind, &leftovers));
    const struct findings *findings = findings_of(db);
    expect_ok(findings->status);
    expect_finding(findings, "note", leftovers.link_page, "field \"next\" of item has 1 link to a deleted");
    expect_finding(findings, "note", leftovers.link_page,
                   "field \"others\" of item has 2 links to a deleted");
    expect_finding(findings, "note", leftovers.lost_page, "no root or index leads to 2 objects of type item");
    require(strstr(findings->text, "index \"items\" has 1 entry to a deleted object"));
    const struct check_totals *totals = &findings->totals;
    require(totals->notes == 4 && totals->dangling_links == 3 && totals->dangling_entries == 1);
    require(totals->unreachable_objects == 2);
    expect_ok(bess_close(db));
}
END_TEST

enum { PLACES = 600, LINKS = 3 };

/* Objects are arrays of references that link to each other by place. Some places are roots, some indexed. */
struct world {
    uint64_t random;
    int delete_percent;
    void *objects[PLACES];
    int links[PLACES][LINKS]; /* -1 for NULL */
};

static bool is_root(int place)
{
    return place % 10 == 0;
}

static bool is_indexed(int place)
{
    return place % 2 == 1;
}

static void name_place(bess_db *db, int place, void *object)
{
    char name[BESS_KEY_MAX + 1];
    snprintf(name, sizeof name, "%0*d", is_root(place) ? 200 : BESS_KEY_MAX - place % 3 * 300, place);
    bess_index *index = bess_index_open(db, place % 8 == 1 ? "few" : "many", BESS_CREATE);
    if (is_root(place) && object)
        bess_set_root(db, name, object);
    else if (is_indexed(place) && object)
        bess_index_put(index, name, strlen(name), object);
    else if (is_indexed(place))
        bess_index_delete(index, name, strlen(name));
}

/* The links are an array's last elements, which in a large one are pages from its start. */
static void set_link(bess_db *db, struct world *world, int place, int link, int target)
{
    BESS_REF(void *) array = world->objects[place];
    size_t count = bess_count(db, array);
    (*array)[count - 1 - link] = target < 0 ? NULL : world->objects[target];
    world->links[place][link] = target;
}

static void remove_place(bess_db *db, struct world *world, int place)
{
    for (int from = 0; from < PLACES; from++)
        for (int link = 0; world->objects[from] && link < LINKS; link++)
            if (world->links[from][link] == place)
                set_link(db, world, from, link, -1);
    bess_delete(db, world->objects[place]);
    world->objects[place] = NULL;
    name_place(db, place, NULL);
}

static int churn(bess_db *db, void *arg)
{
    struct world *world = arg;
    for (int step = 0; step < 400; step++) {
        int place = (int)random_below(&world->random, PLACES);
        if ((int)random_below(&world->random, 100) < world->delete_percent) {
            if (world->objects[place])
                remove_place(db, world, place);
            continue;
        }
        if (!world->objects[place]) {
            size_t extra = random_below(&world->random, UINT64_C(1) << random_below(&world->random, 14));
            world->objects[place] = bess_new_array(db, &bess_ref_type, LINKS + extra);
            memset(world->links[place], -1, sizeof world->links[place]);
            name_place(db, place, world->objects[place]);
        }
        int target = (int)random_below(&world->random, PLACES);
        set_link(db, world, place, step % LINKS, world->objects[target] ? target : -1);
    }
    return 0;
}

static uint64_t reach(const struct world *world, int place, bool reached[PLACES])
{
    if (place < 0 || !world->objects[place] || reached[place])
        return 0;
    reached[place] = true;
    uint64_t count = 1;
    for (int link = 0; link < LINKS; link++)
        count += reach(world, world->links[place][link], reached);
    return count;
}

static void compare_with_world(const struct check_totals *totals, const struct world *world)
{
    struct check_totals model = {0};
    bool reached[PLACES] = {false};
    uint64_t reachable = 0;
    for (int place = 0; place < PLACES; place++) {
        if (!world->objects[place])
            continue;
        model.objects++;
        model.roots += is_root(place);
        model.index_entries += is_indexed(place);
        for (int link = 0; link < LINKS; link++)
            model.links += world->links[place][link] >= 0;
        if (is_root(place) || is_indexed(place))
            reachable += reach(world, place, reached);
    }
    ck_assert_uint_eq(totals->objects, model.objects);
    ck_assert_uint_eq(totals->roots, model.roots);
    ck_assert_uint_eq(totals->index_entries, model.index_entries);
    ck_assert_uint_eq(totals->links, model.links);
    ck_assert_uint_eq(totals->unreachable_objects, model.objects - reachable);
    ck_assert_uint_eq(totals->dangling_links + totals->dangling_entries, 0);
}

START_TEST(a_database_that_grows_and_shrinks_stays_sound)
{
    static struct world world;
    world.random = test_seed() + (uint64_t)_i;
    bess_db *db = open_or_create(_i ? "file:db?cache=512K" : "db");
    for (int round = 0; round < 20; round++) {
        world.delete_percent = round < 6 || round >= 17 ? 10 : 99;
        expect_ok(bess_run(db, BESS_LAZY, churn, &world));
        compare_with_world(expect_sound(db), &world);
    }
    expect_ok(bess_close(db));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, an_empty_database_is_sound);
    tcase_add_test(tests, the_totals_are_the_same_at_home_and_relocated);
    tcase_add_test(tests, extents_from_a_rollback_are_free);
    tcase_add_test(tests, what_the_program_left_behind_is_noted);
    tcase_add_loop_test(tests, a_database_that_grows_and_shrinks_stays_sound, 0, 2);
}
