/* Random transactions against a model in memory: objects of every size, links, an index, plain and declared
 * stores, savepoints and rollbacks, through a handle at home and a relocated one, with and without eviction.
 */
#include "tests/support/support.h"

enum { ITEMS = 300, HELD_MAX = 8 };

typedef struct cell cell;
struct cell {
    uint64_t value;
    BESS_REF(cell) link;
    uint64_t id;
};
static const bess_field cell_fields[] = {BESS_FIELD(cell, value), BESS_LINK(cell, link),
                                         BESS_FIELD(cell, id)};
static const bess_type cell_type = BESS_TYPE(cell, cell_fields);

/* An item is an array of cells. Its first and last cells hold `value`, and its last cell links to `target`.
 */
struct model {
    struct item {
        size_t count;
        uint64_t value;
        int target;
    } items[ITEMS];
};

struct world {
    uint64_t random;
    struct model model;
    int depth;
};

static BESS_REF(cell) find(bess_db *db, int id)
{
    return bess_index_get(bess_index_open(db, "items", 0), &id, sizeof id);
}

static void check_item(bess_db *db, const struct model *model, int id, bool declared)
{
    const struct item *item = &model->items[id];
    BESS_REF(cell) ref = find(db, id);
    require(!ref == !item->count);
    if (!ref)
        return;
    require(bess_count(db, ref) == item->count);
    const cell *cells = declared ? bess_read(db, *ref, item->count * sizeof(cell)) : *ref;
    const cell *last = &cells[item->count - 1];
    require(cells->id == (uint64_t)id && cells->value == item->value && last->value == item->value);
    require(last->link == (item->target < 0 ? NULL : find(db, item->target)));
    require(item->count < 3 || (cells[item->count / 2].value == 0 && !cells[item->count / 2].link));
}

static void create_item(bess_db *db, struct world *world, int id)
{
    static const uint64_t limits[] = {1, 1, 4, 20, 200, 3000, BESS_OBJECT_MAX / sizeof(cell)};
    uint64_t pick = random_below(&world->random, 40);
    size_t count = 1 + random_below(&world->random, limits[pick ? pick % 6 : 6]);
    BESS_REF(cell) ref = bess_new_array(db, &cell_type, count);
    (*ref)->id = (uint64_t)id;
    bess_index_put(bess_index_open(db, "items", 0), &id, sizeof id, ref);
    world->model.items[id] = (struct item){count, 0, -1};
}

static void delete_item(bess_db *db, struct world *world, int id)
{
    for (int other = 0; other < ITEMS; other++) {
        struct item *item = &world->model.items[other];
        if (item->count && item->target == id) {
            (*find(db, other))[item->count - 1].link = NULL;
            item->target = -1;
        }
    }
    bess_delete(db, find(db, id));
    require(bess_index_delete(bess_index_open(db, "items", 0), &id, sizeof id) == 1);
    world->model.items[id].count = 0;
}

static void change_item(bess_db *db, struct world *world, int id, cell *cells)
{
    struct item *item = &world->model.items[id];
    int target = (int)random_below(&world->random, ITEMS);
    item->value = random_next(&world->random);
    item->target = world->model.items[target].count ? target : -1;
    cells[item->count - 1].link = find(db, target);
    cells[0].value = cells[item->count - 1].value = item->value;
}

static void run_random(bess_db *db, struct world *world);

static int random_body(bess_db *db, void *arg)
{
    struct world *world = arg;
    /* Addresses from bess_write are used again after savepoints. Items with an even id are never deleted. */
    struct {
        int id;
        cell *cells;
    } held[HELD_MAX];
    int held_count = 0;
    uint64_t steps = 1 + random_below(&world->random, random_below(&world->random, 12) ? 8 : 150);
    for (; steps > 0; steps--) {
        int id = (int)random_below(&world->random, ITEMS);
        size_t count = world->model.items[id].count;
        uint64_t action = random_below(&world->random, 20);
        check_item(db, &world->model, id, action % 2);
        if (!count) {
            create_item(db, world, id);
        } else if (action < 5 && id % 2) {
            delete_item(db, world, id);
        } else if (action < 10) {
            change_item(db, world, id, *find(db, id));
        } else if (action < 14) {
            cell *cells = bess_write(db, *find(db, id), count * sizeof(cell));
            change_item(db, world, id, cells);
            if (held_count < HELD_MAX && id % 2 == 0) {
                held[held_count].id = id;
                held[held_count++].cells = cells;
            }
        } else if (action < 17 && held_count) {
            uint64_t which = random_below(&world->random, (uint64_t)held_count);
            require(held[which].cells->value == world->model.items[held[which].id].value);
            change_item(db, world, held[which].id, held[which].cells);
        } else if (action >= 18 && world->depth < 3) {
            run_random(db, world);
        }
    }
    if (random_below(&world->random, 10) == 0)
        bess_new(db, NULL); /* unwinds */
    return random_below(&world->random, 5) == 0;
}

static void run_random(bess_db *db, struct world *world)
{
    struct model before = world->model;
    world->depth++;
    int rc = bess_run(db, BESS_LAZY, random_body, world);
    world->depth--;
    if (rc < 0 && !strstr(bess_errmsg(), "the type is NULL"))
        ck_abort_msg("%s", bess_errmsg());
    if (rc)
        world->model = before;
}

static int make_index(bess_db *db, void *arg)
{
    (void)arg;
    return !bess_index_open(db, "items", BESS_CREATE);
}

static int check_all(bess_db *db, void *arg)
{
    for (int id = 0; id < ITEMS; id++)
        check_item(db, arg, id, false);
    return 0;
}

static const char *const uris[] = {"db", "file:db?cache=64K&log_size=256K", "file:db?cache=2M&log_size=1M",
                                   "file:db?cache=256K&verify=on"};

START_TEST(random_transactions_match_the_model)
{
    struct world world = {.random = test_seed() + (uint64_t)_i};
    for (int round = 0; round < 3; round++) {
        bess_db *handles[2] = {open_or_create(uris[_i]), open_or_create(uris[_i])};
        require(!counter(handles[0], "relocated") && counter(handles[1], "relocated"));
        expect_ok(bess_run(handles[0], 0, make_index, NULL));
        for (int i = 0, current = 0; i < (_i % 2 ? 40 : 100); i++) {
            current ^= random_below(&world.random, 5) == 0;
            run_random(handles[current], &world);
            if (i % 20 == 0)
                expect_ok(bess_run(handles[!current], BESS_READ_ONLY, check_all, &world.model));
        }
        expect_ok(bess_close(handles[round % 2]));
        expect_ok(bess_run(handles[1 - round % 2], BESS_READ_ONLY, check_all, &world.model));
        expect_ok(bess_close(handles[1 - round % 2]));
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, random_transactions_match_the_model, 0, sizeof uris / sizeof *uris);
}
