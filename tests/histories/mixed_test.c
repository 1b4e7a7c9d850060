/* Everything at once, at random: savepoints, held and lent addresses, spills, eviction and two handles, while
 * memory, mappings and the disk fail, also during rollbacks. Work goes on after each failure, and after kills
 * and power cuts. */
#include "client/api/open.h"
#include "client/check/check.h"
#include "tests/crash/disk/simulated_disk.h"
#include "tests/histories/items.h"
#include "tests/histories/shortage.h"

#include <errno.h>
#include <unistd.h>

enum { KEPT_MAX = 16, DEPTH_MAX = 4, TRANSACTIONS = 30, LOAN_PAGES = 256 };

/* An address from bess_read or bess_write, which serves for as long as its transaction and its item last. */
struct kept {
    int id;
    uint64_t birth;
    uint64_t *words;
    bool writable;
    uint64_t declared_pages; /* the world's, just before */
};

struct world {
    uint64_t random;
    const char *uri;
    struct simulated_disk *disk;
    bess_db *handles[2];
    struct model model;
    struct kept kept[KEPT_MAX];
    uint64_t declared_pages;
    int depth, pipe[2];
    bool crashed;
    bool troubled;        /* a failure has been arranged in this transaction */
    bool lacked_mappings; /* and so a lent page may have had to be closed */
};

static uint64_t pick(struct world *world, uint64_t bound)
{
    return random_below(&world->random, bound);
}

/* From now on every call on the disk fails, so nothing more becomes durable. */
static void crash(struct world *world)
{
    if (pick(world, 2))
        simulated_kill(world->disk);
    else
        simulated_cut_power(world->disk);
    world->crashed = true;
}

static void arrange_trouble(struct world *world)
{
    struct simulated_disk *disk = world->disk;
    struct shortage shortage = {pick(world, 1 + pick(world, 60)), 1 + pick(world, 1 + pick(world, 6))};
    world->troubled = true;
    switch (pick(world, 6)) {
    case 0:
        memory_shortage = shortage;
        break;
    case 1:
        disk->fault = (struct fault){OPERATION_READ, disk->counts[OPERATION_READ] + 1 + shortage.after,
                                     shortage.count > 3, EIO};
        break;
    case 2:
        disk->capacity_bytes = simulated_bytes(disk, ".");
        break;
    case 3:
        crash(world);
        break;
    default:
        mapping_shortage = shortage;
        world->lacked_mappings = true;
    }
}

static void end_trouble(struct world *world)
{
    memory_shortage = mapping_shortage = (struct shortage){0, 0};
    world->disk->fault = (struct fault){0};
    world->disk->capacity_bytes = UINT64_MAX;
}

static void declare(bess_db *db, struct world *world, int id)
{
    const struct item *item = &world->model.items[id];
    struct kept kept = {id, item->birth, *item_find(db, id), pick(world, 3), world->declared_pages};
    world->declared_pages += item_bytes(item) / PAGE_BYTES + 2;
    kept.words = kept.writable ? bess_write(db, kept.words, item_bytes(item))
                               : (uint64_t *)(uintptr_t)bess_read(db, kept.words, item_bytes(item));
    world->kept[pick(world, KEPT_MAX)] = kept;
}

static void pass_through_kernel(const struct world *world, const struct kept *kept)
{
    uint64_t copy, *last = kept->words + item_bytes(&world->model.items[kept->id]) / sizeof copy - 1;
    require(write(world->pipe[1], last, sizeof copy) == sizeof copy);
    require(read(world->pipe[0], kept->writable ? last : &copy, sizeof copy) == sizeof copy);
}

static void use_kept(bess_db *db, struct world *world)
{
    struct kept kept = world->kept[pick(world, KEPT_MAX)];
    if (!kept.birth || world->model.items[kept.id].birth != kept.birth)
        return;
    if (!world->lacked_mappings && world->declared_pages - kept.declared_pages < LOAN_PAGES)
        pass_through_kernel(world, &kept);
    item_check(db, &world->model, kept.id, kept.words);
    if (kept.writable)
        item_change(db, &world->model, kept.id, kept.words, &world->random);
}

static void run_random(bess_db *db, struct world *world);

static void step(bess_db *db, struct world *world)
{
    int id = (int)pick(world, ITEMS);
    uint64_t action = pick(world, 40);
    if (action < 12)
        use_kept(db, world);
    else if (action < 16 && world->depth < DEPTH_MAX)
        run_random(db, world);
    else if (!world->model.items[id].birth)
        item_create(db, &world->model, id, &world->random);
    else if (action < 24)
        item_delete(db, &world->model, id);
    else if (action < 32)
        declare(db, world, id);
    else if (action < 36)
        item_change(db, &world->model, id, *item_find(db, id), &world->random);
    else
        item_check(db, &world->model, id, *item_find(db, id));
}

static int random_body(bess_db *db, void *arg)
{
    struct world *world = arg;
    for (uint64_t steps = 1 + pick(world, world->depth == 1 ? 60 : 12); steps > 0; steps--) {
        if (pick(world, 150) == 0)
            arrange_trouble(world);
        step(db, world);
    }
    if (pick(world, 8) == 0)
        arrange_trouble(world); /* for the commit or the rollback */
    return pick(world, world->depth == 1 ? 5 : 2) == 0;
}

static void run_random(bess_db *db, struct world *world)
{
    struct model before = world->model;
    int depth = world->depth++;
    int rc = bess_run(db, 0, random_body, world);
    world->depth = depth;
    bool arranged = rc == BESS_LIMIT || rc == BESS_IO || rc == BESS_NO_SPACE ||
                    (rc == BESS_OUTCOME_UNKNOWN && world->crashed);
    if (rc < 0 && !(world->troubled && arranged))
        ck_abort_msg("status %d: %s", rc, bess_errmsg());
    if (rc)
        world->model = before;
    end_trouble(world);
}

static void open_handles(struct world *world)
{
    for (int i = 0; i < 2; i++)
        expect_ok(handle_open(&world->disk->disk, world->uri, BESS_CREATE, &world->handles[i]));
}

static void crash_and_open(struct world *world)
{
    crash(world);
    world->crashed = false;
    for (int i = 0; i < 2; i++)
        (void)bess_close(world->handles[i]);
    open_handles(world);
}

static const char *const uris[] = {"file:db?cache=64K&log_size=256K", "file:db?cache=1M&log_size=1M",
                                   "file:db?cache=4M&log_size=4M", "file:db?cache=256K&verify=on"};

START_TEST(troubled_histories_match_the_model)
{
    struct world world = {.random = test_seed() + (uint64_t)_i, .uri = uris[_i]};
    world.disk = simulated_new(world.random);
    require(pipe(world.pipe) == 0);
    open_handles(&world);
    for (int i = 0, current = 0; i < TRANSACTIONS; i++) {
        current ^= pick(&world, 4) == 0;
        world.troubled = world.lacked_mappings = false;
        memset(world.kept, 0, sizeof world.kept);
        run_random(world.handles[current], &world);

        /* A failure while the server writes stops the handle until it is opened again. */
        struct model *model = &world.model;
        int rc = BESS_OK;
        if (world.troubled || pick(&world, 8) == 0)
            rc = bess_run(world.handles[pick(&world, 2)], BESS_READ_ONLY, items_check, model);
        require(rc == BESS_OK || (rc == BESS_IO && world.troubled));
        if (rc || world.crashed || pick(&world, 10) == 0) {
            crash_and_open(&world);
            expect_ok(bess_run(world.handles[current], BESS_READ_ONLY, items_check, model));
        }
    }
    for (int i = 0; i < 2; i++) {
        expect_ok(check_database(world.handles[i], NULL, NULL, NULL));
        expect_ok(bess_close(world.handles[i]));
    }
    simulated_free(world.disk);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, troubled_histories_match_the_model, 0, sizeof uris / sizeof *uris);
}
