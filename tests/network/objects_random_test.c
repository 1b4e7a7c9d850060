/* Nodes that run random transactions on a few shared pages, by plain pointers and by declaration.
 *
 * A transaction notes each step, and takes a ticket at the end of its body, while it has all its locks. So
 * the tickets give a serial order. Afterwards a model takes the same steps in that order, and must read what
 * the nodes read. The seed fixes each node's choices, but not how the nodes interleave. */
#include "tests/network/shelf.h"

#include <inttypes.h>
#include <sched.h>

enum { NODES = 4, HANDLES = 2, TURNS = 300, LEAD_MAX = 20, STEPS_MAX = 40, DEPTH_MAX = 3, ABORTED = 1 };

/* The objects: those that stay, those that come and go, and some that only serve to fill a cache. */
enum { LASTING = 48, OBJECTS = LASTING + 8, LENGTH_MAX = 320 };
enum { BALLASTS = 2, BALLAST_LENGTH = BESS_OBJECT_MAX / sizeof(bead) };

enum kind { READ, WRITE, MISS, CREATE, DELETE, SAVE, KEEP, UNDO };

struct step {
    enum kind kind;
    int object, first, count;
    uint64_t number; /* the digest of what was read, or the value of the first bead written */
};

struct record {
    int node, handle, turn, count;
    uint64_t ticket;
    struct step steps[STEPS_MAX + 4 * DEPTH_MAX];
};

static struct history {
    _Atomic uint64_t tickets;
    _Atomic int turns[NODES];
    struct record records[NODES * TURNS];
} * history;

static int round_number;

struct work {
    const struct shelf *shelf;
    struct record *record;
    uint64_t seed, random;
    int depth, plain_percent;
    bool read_only;
    struct step held; /* a range that was declared for writing, if its count is not 0 */
    bead *held_at;
};

static int length_of(int object)
{
    static const int lengths[] = {1, 1, 1, 1, 1, 1, 3, 3, 3, 20, 20, LENGTH_MAX};
    return object < OBJECTS ? lengths[object / NODES % 12] : BALLAST_LENGTH;
}

static uint64_t digest_with(uint64_t digest, int64_t value)
{
    return digest * 1000003 + (uint64_t)value;
}

/* The nodes */

static int below(struct work *work, int bound)
{
    return (int)random_below(&work->random, bound);
}

static bool chance(struct work *work, int percent)
{
    return below(work, 100) < percent;
}

static void note(struct work *work, struct step step)
{
    work->record->steps[work->record->count++] = step;
}

static void use_beads(struct work *work, struct step step, bead *beads)
{
    /* With few values, a write often puts back what an earlier copy of the page had. */
    step.number = step.kind == READ ? 0 : below(work, chance(work, 30) ? 3 : 1 << 30);
    for (int i = 0; i < step.count; i++) {
        if (step.kind == READ)
            step.number = digest_with(step.number, bead_value(work->shelf, &beads[i]));
        else
            bead_set(work->shelf, &beads[i], (int64_t)step.number + i);
    }
    note(work, step);
}

static void use_object(struct work *work, int object, bead_ref ref)
{
    bess_db *db = work->shelf->db;
    struct step step = {work->read_only || chance(work, 40) ? READ : WRITE, object, 0, length_of(object), 0};
    if (chance(work, 50)) {
        step.first = below(work, step.count);
        step.count = 1 + below(work, step.count - step.first);
    }
    bead *beads = *ref + step.first;
    size_t size = step.count * sizeof *beads;
    if (!chance(work, work->plain_percent)) {
        beads = step.kind == READ ? (bead *)bess_read(db, beads, size) : bess_write(db, beads, size);
        if (step.kind == WRITE && object < LASTING) {
            work->held = step;
            work->held_at = beads;
        }
    }
    if (step.kind == WRITE && chance(work, 70))
        use_beads(work, (struct step){READ, object, step.first, step.count, 0}, beads);
    use_beads(work, step, beads);
}

/* Mostly the node's own, whose neighbours are the other nodes'. */
static void use_any_object(struct work *work)
{
    int object = below(work, OBJECTS);
    if (chance(work, 75))
        object += work->record->node - object % NODES;
    bead_ref ref = shelf_get(work->shelf, object);
    if (ref)
        use_object(work, object, ref);
    else
        note(work, (struct step){.kind = MISS, .object = object});
}

static void create_or_delete(struct work *work)
{
    int object = LASTING + below(work, OBJECTS - LASTING);
    bead_ref old = shelf_get(work->shelf, object);
    bead_ref ref = old ? NULL : bess_new_array(work->shelf->db, &bead_type, length_of(object));
    bess_delete(work->shelf->db, old);
    shelf_put(work->shelf, object, ref);
    note(work, (struct step){.kind = old ? DELETE : CREATE, .object = object});
    if (ref)
        use_object(work, object, ref);
}

/* Enough to empty a small cache; or all of it, after which declarations lock whole pages. */
static void read_ballast(struct work *work)
{
    bool all = chance(work, 10);
    for (int i = 0; i < (all ? BALLASTS : 1); i++)
        bess_read(work->shelf->db, *shelf_get(work->shelf, OBJECTS + i), BESS_OBJECT_MAX / (all ? 1 : 6));
}

static int take_steps(bess_db *db, void *arg)
{
    struct work *work = arg;
    for (int left = 1 + below(work, 5); left > 0 && work->record->count + 4 < STEPS_MAX; left--) {
        int choice = below(work, 100);
        if (choice < 12 && work->depth < DEPTH_MAX) {
            note(work, (struct step){.kind = SAVE});
            work->depth++;
            int status = bess_run(db, 0, take_steps, work);
            work->depth--;
            expect_status(status, status == ABORTED ? ABORTED : BESS_OK);
            note(work, (struct step){.kind = status ? UNDO : KEEP});
        } else if (choice < 30 && work->held.count) {
            work->held.kind = chance(work, 50) ? READ : WRITE;
            use_beads(work, work->held, work->held_at);
        } else if (choice == 30 && !work->read_only) {
            create_or_delete(work);
        } else if (choice == 31) {
            read_ballast(work);
        } else {
            use_any_object(work);
        }
        sched_yield();
    }
    return chance(work, work->depth ? 50 : 15) ? ABORTED : 0;
}

static int run_afresh(bess_db *db, void *arg)
{
    struct work *work = arg;
    work->random = work->seed;
    work->depth = work->held.count = work->record->count = 0;
    note(work, (struct step){.kind = SAVE});
    int verdict = take_steps(db, work);
    note(work, (struct step){.kind = verdict ? UNDO : KEEP});
    work->record->ticket = ++history->tickets;
    return verdict;
}

static bool others_keep_up(int turn)
{
    for (int node = 0; node < NODES; node++)
        if (history->turns[node] + LEAD_MAX < turn)
            return false;
    return true;
}

/* The first handle is at home, and the second relocated. */
static void open_handles(int node, struct shelf *shelves, uint64_t *random)
{
    for (int i = 0; i < HANDLES; i++) {
        shelves[i] =
            shelf_of(open_or_create(uri("db?log=node%d&wait=60s&cache=%s&verify=%s", node,
                                        node % 2 ? "64K" : "8M", random_below(random, 4) ? "off" : "on")));
        require(counter(shelves[i].db, "relocated") == (i > 0));
    }
}

static void close_handles(struct shelf *shelves)
{
    for (int i = 0; i < HANDLES; i++)
        expect_ok(bess_close(shelves[i].db));
}

static void run_node(int node)
{
    uint64_t random = test_seed() ^ (uint64_t)(round_number * NODES + node) << 40;
    struct shelf shelves[HANDLES];
    open_handles(node, shelves, &random);
    for (int turn = 0, handle = 0; turn < TURNS; history->turns[node] = ++turn) {
        await(others_keep_up(turn));
        if (!random_below(&random, 200)) {
            close_handles(shelves);
            open_handles(node, shelves, &random);
        }
        handle ^= !random_below(&random, 6);
        struct record *record = &history->records[node * TURNS + turn];
        *record = (struct record){.node = node, .handle = handle, .turn = turn};
        struct work work = {
            .shelf = &shelves[handle],
            .record = record,
            .seed = random_next(&random),
            .plain_percent = (int[]){0, 3, 30}[(turn / 50 + round_number) % 3],
            .read_only = !random_below(&random, 8),
        };
        unsigned flags = work.read_only ? BESS_READ_ONLY : random_below(&random, 8) ? BESS_LAZY : 0;
        int status = bess_run(work.shelf->db, flags, run_afresh, &work);
        expect_status(status, record->steps[record->count - 1].kind == UNDO ? ABORTED : BESS_OK);
    }
    close_handles(shelves);
}

/* The model: the state of the database, and a copy for each level of the running transaction. */

static struct state {
    bool deleted[OBJECTS];
    int64_t values[OBJECTS][LENGTH_MAX];
} states[DEPTH_MAX + 2];

static bool model_agrees(struct state **at, const struct step *step)
{
    struct state *state = *at;
    int64_t *values = state->values[step->object] + step->first;
    bool deleted = state->deleted[step->object];
    uint64_t digest = 0;
    switch (step->kind) {
    case READ:
        for (int i = 0; i < step->count; i++)
            digest = digest_with(digest, values[i]);
        return !deleted && digest == step->number;
    case WRITE:
        for (int i = 0; i < step->count; i++)
            values[i] = (int64_t)step->number + i;
        return !deleted;
    case MISS:
        return deleted;
    case CREATE:
    case DELETE:
        memset(values, 0, sizeof *state->values);
        state->deleted[step->object] = !deleted;
        return deleted == (step->kind == CREATE);
    case SAVE:
        *++*at = *state;
        return true;
    case KEEP:
        *--*at = *state;
        return true;
    default:
        --*at;
        return true;
    }
}

static int by_ticket(const void *a, const void *b)
{
    return (int)(((const struct record *)a)->ticket - ((const struct record *)b)->ticket);
}

static void replay_history(void)
{
    qsort(history->records, (size_t)NODES * TURNS, sizeof *history->records, by_ticket);
    struct state *state = states;
    for (int i = 0; i < NODES * TURNS; i++) {
        const struct record *record = &history->records[i];
        for (const struct step *step = record->steps; step < record->steps + record->count; step++)
            if (!model_agrees(&state, step))
                ck_abort_msg(
                    "node %d, handle %d, turn %d, step %td: the model differs in %d beads from %d of "
                    "object %d; the node had %" PRIu64 ", and the model's first is %" PRId64,
                    record->node, record->handle, record->turn, step - record->steps, step->count,
                    step->first, step->object, step->number, state->values[step->object][step->first]);
    }
}

static int compare_all(bess_db *db, void *shelf)
{
    (void)db;
    for (int object = 0; object < OBJECTS; object++) {
        bead_ref ref = shelf_get(shelf, object);
        require(!ref == states->deleted[object]);
        for (int i = 0; ref && i < length_of(object); i++)
            require(bead_value(shelf, *ref + i) == states->values[object][i]);
    }
    return 0;
}

START_TEST(any_mix_of_pointers_and_declarations_is_serializable)
{
    round_number = _i;
    history = shared_memory(sizeof *history);
    served.lease = "1h";
    serve_start();
    bess_db *db = open_or_create(uri("db?log=founder&wait=60s"));
    shelf_fill(db, OBJECTS + BALLASTS, length_of);
    expect_ok(bess_close(db));

    for (int i = 0; i < NODES; i++)
        child_start(run_node, i);
    for (int i = 0; i < NODES;
         i++) { /* whichever ends first, for the others would wait for one that failed */
        siginfo_t ended;
        require(waitid(P_ALL, 0, &ended, WEXITED | WNOWAIT) == 0);
        expect_end(ended.si_pid, 0);
    }
    replay_history();
    require(stat_sum("contended", "for_object") > 0 && stat_sum("contended", "for_page") > 0);
    serve_end(SIGTERM);

    struct shelf shelf = shelf_of(open_or_create("served/db"));
    expect_ok(bess_run(shelf.db, BESS_READ_ONLY, compare_all, &shelf));
    expect_ok(bess_close(shelf.db));
    expect_exit(0, "check", "--strict", "served/db");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, any_mix_of_pointers_and_declarations_is_serializable, 0, 3 * (int)soak());
}
