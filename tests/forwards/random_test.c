/* Random work on targets and forwards in both databases, by two pairs of handles, against a model. */
#include "tests/forwards/shop.h"

#include "bess/base/bytes.h"

enum { TARGETS = 60, FORWARDS = 120, TRANSACTIONS = 120, STEPS = 12, DEPTH_MAX = 3 };

/* Target t lives in database t % 2. Forward f is under key f of an index in database f % 2. */
static struct model {
    struct target {
        bool live;
        uint32_t generation, count;
        int64_t number;
        bess_oid oid;
    } targets[TARGETS];
    struct link {
        bool live;
        uint32_t target, generation;
        bess_oid oid;
    } forwards[FORWARDS];
} model;

struct attempt {
    uint64_t seed;
    int depth;
    int writable; /* the database that may change; -1 for both */
    struct model start;
};

static bess_db *side(uint32_t number)
{
    return number % 2 ? shop.stock : shop.orders;
}

static bess_index *forwards_of(uint32_t f)
{
    return bess_index_open(side(f), "forwards", BESS_CREATE);
}

static void renew_target(uint32_t t, uint64_t *state)
{
    struct target *target = &model.targets[t];
    if (target->live) {
        bess_delete(side(t + 1), bess_oid_ref(side(t), target->oid, &part_type));
        require(!bess_oid_ref(side(t), target->oid, NULL));
        target->live = false;
        return;
    }
    uint32_t count = 1 + (uint32_t)random_below(state, 1U << random_below(state, 11));
    *target = (struct target){true, target->generation + 1, count, 0,
                              bess_oid_of(side(t), bess_new_array(side(t), &part_type, count))};
}

static void renew_forward(uint32_t f, uint64_t *state)
{
    struct link *link = &model.forwards[f];
    uint32_t t = (uint32_t)random_below(state, TARGETS / 2) * 2 + (f + 1) % 2;
    if (link->live) {
        bess_delete(side(f), bess_index_get(forwards_of(f), &f, sizeof f));
        bess_index_delete(forwards_of(f), &f, sizeof f);
    }
    const struct target *target = &model.targets[t];
    *link = (struct link){target->live, t, target->generation, target->oid};
    if (link->live)
        bess_index_put(forwards_of(f), &f, sizeof f,
                       bess_forward(side(f), bess_oid_ref(side(f), link->oid, NULL)));
}

static int follow(bess_db *db, void *ref)
{
    (void)db;
    return (*(BESS_REF(volatile part))ref)->number < 0;
}

static void use_forward(uint32_t f, bool may_write, uint64_t *state)
{
    const struct link *link = &model.forwards[f];
    struct target *target = &model.targets[link->target];
    BESS_REF(part) ref = bess_index_get(forwards_of(f), &f, sizeof f);
    require(!ref == !link->live);
    if (!ref)
        return;
    bess_oid oid = bess_oid_of(side(f), ref);
    require(!memcmp(&oid, &link->oid, sizeof oid));
    if (!target->live || target->generation != link->generation) {
        require(!bess_target(side(f), ref, NULL));
        expect_status(bess_run(side(f), 0, follow, (void *)ref), BESS_INVALID);
        return;
    }
    int64_t *last = &(*ref)[target->count - 1].number;
    require(*last == target->number && bess_count(side(f), ref) == target->count);
    if (may_write)
        *(random_below(state, 2) ? last : (int64_t *)bess_write(side(f), last, sizeof *last)) =
            ++target->number;
}

static void attempt(uint64_t seed, int depth, int writable);

static int work(bess_db *db, void *arg)
{
    (void)db;
    const struct attempt *self = arg;
    uint64_t state = self->seed;
    model = self->start; /* it may be run again */
    for (int step = 0; step < STEPS; step++) {
        uint32_t choice = (uint32_t)random_below(&state, 20), f = (uint32_t)random_below(&state, FORWARDS);
        bool here = self->writable < 0 || (int)f % 2 == self->writable;
        if (choice < 3 && here && (!choice || !model.targets[f % TARGETS].live))
            renew_target(f % TARGETS, &state);
        else if (choice < 7 && here)
            renew_forward(f, &state);
        else if (choice == 7 && self->depth < DEPTH_MAX)
            attempt(random_next(&state), self->depth + 1, self->writable);
        else
            use_forward(f, (self->writable < 0 || !here) && choice % 2, &state);
    }
    return random_below(&state, 4) ? 0 : UNDO;
}

static void attempt(uint64_t seed, int depth, int writable)
{
    struct attempt self = {seed, depth, writable, model};
    int status = bess_run(side((uint32_t)seed), BESS_LAZY, work, &self);
    if (status == UNDO)
        model = self.start;
    else
        expect_ok(status);
}

static int make_index(bess_db *db, void *unused)
{
    (void)unused;
    return !bess_index_open(db, "forwards", BESS_CREATE);
}

START_TEST(forwards_and_oids_agree_with_a_model)
{
    static const char *const options[] = {"", "&cache=64K", "&verify=on"};
    int manner = _i % MANNERS;
    const char *option = options[(_i + _i / MANNERS) % COUNT_OF(options)];
    uint64_t state = test_seed() + (uint64_t)_i;
    struct shop pairs[2];
    shop_open_as(manner, "log", option);
    pairs[0] = shop;
    for (uint32_t i = 0; i < 2; i++)
        expect_ok(bess_run(side(i), BESS_LAZY, make_index, NULL));
    shop_open_as(manner - manner % PLACES, "other", option);
    pairs[1] = shop;
    for (uint64_t i = 0; i < TRANSACTIONS * soak(); i++) {
        if (!random_below(&state, 20))
            shop = pairs[random_below(&state, 2)];
        attempt(random_next(&state), 0, manner >= SERVED ? -1 : (int)random_below(&state, 2));
    }
    shop = pairs[1];
    shop_close();
    shop = pairs[0];
    shop_check_and_close();
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, forwards_and_oids_agree_with_a_model, 0, MANNERS + PLACES);
}
