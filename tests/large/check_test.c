/* Damage that has valid checksums: the checker names it, and the calls survive it. */
#include "tests/command/invoke.h"
#include "tests/large/text.h"

#include "bess/format/diff.h"
#include "bess/format/large.h"
#include "client/map/twins.h"
#include "client/object/segments.h"

enum { ISLANDS = 200, ISLAND_BYTES = 5000, SEA_BYTES = 10000, SIZE = ISLANDS * (ISLAND_BYTES + SEA_BYTES) };

/* Object "a" has two levels, and its segments are bytes and zeros by turns. Object "b" is small. */
static int fill(bess_db *db, void *unused)
{
    (void)unused;
    void *ref = large_named(db, "a");
    const uint8_t *bytes = noise(&(uint64_t){1}, ISLAND_BYTES);
    for (uint64_t i = 0; i < ISLANDS; i++)
        bess_large_write(db, ref, i * (ISLAND_BYTES + SEA_BYTES), bytes, ISLAND_BYTES);
    bess_large_truncate(db, ref, SIZE);
    bess_large_append(db, large_named(db, "b"), "other", 5);
    bess_file_open(db, "far", BESS_CREATE);
    return 0;
}

struct scene {
    bess_db *db;
    uint32_t slotted, root_page, leaf_page;
    uint64_t *data, *other_data;
    struct large_node *root, *leaf;
    struct slot *slot;
};

static void *edit(const struct scene *scene, uint64_t offset)
{
    int rc;
    uint8_t *page = page_edit(scene->db, page_at(offset), &rc);
    expect_ok(rc);
    return page + offset % PAGE_BYTES;
}

static struct map_page *map_of(const struct scene *scene, uint32_t page)
{
    return edit(scene, page_offset(map_page_of(page)));
}

static struct scene open_scene(bess_db *db)
{
    BESS_REF(uint64_t) a = large_named(db, "a"), b = large_named(db, "b");
    uint64_t data = guarded_offset(db, *a), other_data = guarded_offset(db, *b);
    struct scene scene = {.db = db, .slotted = page_at(guarded_offset(db, a)), .root_page = (uint32_t) * *a};
    scene.slot = edit(&scene, guarded_offset(db, a));
    scene.data = edit(&scene, data);
    scene.other_data = edit(&scene, other_data);
    scene.root = edit(&scene, page_offset(scene.root_page));
    scene.leaf_page = scene.root->entries[0].page;
    scene.leaf = edit(&scene, page_offset(scene.leaf_page));
    require(scene.root->level == 1 && scene.leaf->entries[0].page_count == 2);
    return scene;
}

/* Past the library's own inspection. */
static void log_edits(bess_db *db)
{
    list_each (at, &db->tracked) {
        struct page *page = CONTAINER_OF(at, struct page, in_tracked);
        const uint8_t *after = open_at(db, page_offset(page->number));
        struct words changed;
        if (page_diff(page->twin, after, page->saved, &changed))
            expect_ok(db->port->calls->update(db->port, page->number, page->twin, after, &changed));
        twin_refresh(db, page, page->saved);
    }
}

static void move_to_another_file(const struct scene *scene, struct large_entry *segment)
{
    struct map_page *from = map_of(scene, segment->page);
    uint32_t far = scene->db->page_count - EXTENT_PAGES + 64;
    for (uint32_t i = 0; i < 2; i++) {
        uint32_t index = (segment->page + i) % EXTENT_PAGES;
        map_of(scene, far)->kinds[64 + i] = from->kinds[index];
        map_of(scene, far)->owners[64 + i] = from->owners[index];
    }
    segment->page = far;
}

/* The page to be named, the words, how many findings there are in all or 0, and the deed. */
#define DAMAGES(X)                                                                                           \
    X(s->slotted, "which is not its root", 1, *s->data = UINT64_MAX)                                         \
    X(s->slotted, "which is not its root", 1, *s->data = s->leaf_page)                                       \
    X(s->slotted, "which is not its root", 1, *s->other_data = *s->data)                                     \
    X(s->slotted, "which is not its root", 1, s->root->object += 16)                                         \
    X(s->slotted, "a large object's cannot", 1, s->slot->size = 16)                                          \
    X(s->root_page, "leaked", 1, *s->data = 0)                                                               \
    X(s->root_page, "do not make a page", 1, s->root->count = 1000)                                          \
    X(s->root_page, "do not make a page", 1, s->root->level = LARGE_DEPTH_MAX)                               \
    X(s->root_page, "does not have", 1, s->root->entries[0].page = UINT32_MAX)                               \
    X(s->root_page, "owned twice", 1, s->root->entries[0].page = s->root_page)                               \
    X(s->leaf_page, "do not make a page", 1, s->leaf->entries[1].bytes = 0)                                  \
    X(s->leaf_page, "but its parent", 1, s->leaf->entries[1].bytes++)                                        \
    X(s->leaf_page, "head of a root", 1, s->leaf->hint = 1)                                                  \
    X(s->leaf_page, "has level 1", 1, s->leaf->level = 1)                                                    \
    X(s->leaf_page, "cannot have", 1, s->leaf->entries[0].page_count = 1)                                    \
    X(s->leaf_page, "owned twice", 1, s->leaf->entries[2] = s->leaf->entries[0])                             \
    X(s->leaf_page, "but that is a fixed page", 1, s->leaf->entries[0].page = 1)                             \
    X(s->leaf_page, "pages to spare", 1,                                                                     \
      (s->leaf->entries[0].bytes -= 1000, s->leaf->entries[1].bytes += 1000))                                \
    X(s->leaf_page, "another file", 0, move_to_another_file(s, &s->leaf->entries[0]))                        \
    X(map_page_of(s->leaf_page), "the owner", 1,                                                             \
      map_of(s, s->leaf_page)->owners[s->leaf_page % EXTENT_PAGES]++)

#define ROW(page, words, count, deed) {words, count},
static const struct {
    const char *words;
    uint64_t count;
} damages[] = {DAMAGES(ROW)};

struct planting {
    int left;
    uint32_t page;
};

static int plant(bess_db *db, void *arg)
{
    struct planting *planting = arg;
    struct scene scene = open_scene(db), *s = &scene;
#define PLANT(blamed, words, count, deed)                                                                    \
    (void)(planting->left-- == 0 && (planting->page = (blamed), (deed), true));
    DAMAGES(PLANT)
    log_edits(db);
    return 0;
}

static int use_and_give_up(bess_db *db, void *random)
{
    void *ref = large_named(db, "a");
    uint8_t bytes[3 * SEA_BYTES];
    for (int i = 0; i < 8; i++) {
        uint64_t size = bess_large_size(db, ref), at = random_below(random, min64(size, 100 * KIB) + 1);
        size_t count = bess_large_read(db, ref, at, bytes, random_below(random, sizeof bytes));
        bess_large_write(db, ref, at, bytes, count);
        bess_large_insert(db, ref, at / 2, bytes, count);
        bess_large_delete(db, ref, at, count);
    }
    bess_delete(db, ref);
    char other[6] = "";
    require(bess_large_read(db, large_named(db, "b"), 0, other, 5) == 5 && !strcmp(other, "other"));
    return GIVE_UP;
}

static int survive(bess_db *db, uint64_t *random)
{
    int rc = bess_run(db, 0, use_and_give_up, random);
    ck_assert_msg(rc == GIVE_UP || rc == BESS_CORRUPT || rc == BESS_INVALID, "%d: %s", rc, bess_errmsg());
    return rc;
}

static bess_db *open_filled(void)
{
    bess_db *db = open_or_create("db");
    expect_ok(bess_run(db, BESS_LAZY, fill, NULL));
    return db;
}

START_TEST(planted_damage_is_found)
{
    bess_db *db = open_filled();
    struct planting planting = {_i, 0};
    expect_ok(bess_run(db, BESS_LAZY, plant, &planting));
    const struct findings *findings = findings_of(db);
    expect_finding(findings, "damage", planting.page, damages[_i].words);
    ck_assert_msg(!damages[_i].count || findings->totals.damage == damages[_i].count, "%.1500s",
                  findings->text);
    (void)survive(db, &(uint64_t){test_seed()});
    expect_ok(bess_close(db));
}
END_TEST

struct scribble {
    uint64_t random, offset;
    uint32_t mask;
};

/* Done twice, it is undone. */
static int flip(bess_db *db, void *arg)
{
    struct scribble *scribble = arg;
    if (!scribble->offset) {
        struct scene scene = open_scene(db);
        scribble->offset =
            page_offset(random_below(&scribble->random, 2) ? scene.root_page : scene.leaf_page) +
            4 * random_below(&scribble->random, 32);
        scribble->mask = 1U << random_below(&scribble->random, 1 + random_below(&scribble->random, 32));
    }
    *(uint32_t *)edit(&(struct scene){.db = db}, scribble->offset) ^= scribble->mask;
    log_edits(db);
    return 0;
}

START_TEST(the_calls_refuse_only_what_the_checker_finds)
{
    bess_db *db = open_filled();
    struct scribble scribble = {.random = test_seed()};
    uint64_t refusals = 0;
    for (uint64_t i = 0; i < 200 * soak(); i++) {
        scribble.offset = 0;
        expect_ok(bess_run(db, BESS_LAZY, flip, &scribble));
        bool refused = survive(db, &scribble.random) != GIVE_UP;
        require(!refused || findings_of(db)->status == BESS_CORRUPT);
        refusals += refused;
        expect_ok(bess_run(db, BESS_LAZY, flip, &scribble));
    }
    require(refusals > 50);
    expect_sound(db);
    expect_ok(bess_close(db));
}
END_TEST

START_TEST(the_commands_count_and_check_them)
{
    expect_ok(bess_close(open_filled()));
    expect_exit(0, "check", "db");
    expect_exit(0, "stat", "--json", "db");
    const json_t *facts = json_array_get(printed_json(), 0);
    ck_assert_int_eq(number_in(facts, "large_objects"), 2);
    ck_assert_int_eq(number_in(facts, "large_bytes"), SIZE + 5);
    ck_assert_int_eq(number_in(facts, "large_data_pages"), 2 * ISLANDS + 1);
    ck_assert_int_ge(number_in(facts, "large_tree_pages"), 4);
    ck_assert_str_eq(text_in(json_array_get(json_object_get(facts, "types"), 0), "name"), "bess_large");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, planted_damage_is_found, 0, COUNT_OF(damages));
    tcase_add_test(tests, the_calls_refuse_only_what_the_checker_finds);
    tcase_add_test(tests, the_commands_count_and_check_them);
}
