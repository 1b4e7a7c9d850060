#include "tests/crash/workload.h"

#include "client/api/open.h"
#include "client/check/check.h"

#include <inttypes.h>

/* The first items have parts of their own to play, and are left out of the random changes. */
enum { LARGE_ITEM, WIDE_ITEM, FIRST_HUGE_ITEM, FIRST_SMALL_ITEM = FIRST_HUGE_ITEM + 2 };
enum { LARGE_BYTES = 22 * PAGE_BYTES, HUGE_BYTES = 65 * PAGE_BYTES, HUGE_STRIDE = 4099 };
enum { WIDE_BYTES = 120 * PAGE_BYTES, WIDE_STRIDE = 256 /* a cell in each page */ };
enum { ROLL_BACK = 1, DEPTH_MAX = 2, LONG_PASSES_MAX = 8, WIDE_PASSES = 40 };

struct work {
    struct workload *workload;
    struct model model;
    enum step step;
    int depth;
};

static int pick(struct work *work, int bound)
{
    return (int)random_below(&work->workload->random, (uint64_t)bound);
}

static void stamp(bess_db *db, struct work *work, int id, unsigned lanes)
{
    uint32_t value = (uint32_t)random_next(&work->workload->random);
    model_stamp(db, &work->model, id, lanes, value, pick(work, 3) == 0);
}

static void change_something(bess_db *db, struct work *work);

static int savepoint_body(bess_db *db, void *arg)
{
    struct work *work = arg;
    for (int changes = 1 + pick(work, 3); changes > 0; changes--)
        change_something(db, work);
    return pick(work, 2) ? ROLL_BACK : BESS_OK;
}

/* A failure inside is the savepoint's alone, as a rollback is: the transaction goes on. */
static void in_savepoint(bess_db *db, struct work *work, int (*body)(bess_db *db, void *arg))
{
    struct work inner = *work;
    inner.depth++;
    int rc = bess_run(db, 0, body, &inner);
    if (rc == BESS_OK)
        work->model = inner.model;
    else if (rc != ROLL_BACK && work->workload->savepoint_failed)
        work->workload->savepoint_failed(rc, work->workload);
    else
        expect_status(rc, ROLL_BACK);
}

static void change_something(bess_db *db, struct work *work)
{
    static const int size_limits[] = {16, 16, 200, 200, 2000, 3 * PAGE_BYTES};
    struct model *model = &work->model;
    int id = FIRST_SMALL_ITEM + pick(work, ITEMS - FIRST_SMALL_ITEM), action = pick(work, 12);
    model_compare_item(db, model, id);
    if (!model->items[id].count) {
        model_create(db, model, id, 1 + pick(work, size_limits[action % COUNT_OF(size_limits)]), 1);
        stamp(db, work, id, 1);
    } else if (action < 1) {
        model_delete(db, model, id);
    } else if (action < 5) {
        stamp(db, work, id, 1U << pick(work, LANES));
    } else if (action < 6) {
        model_link(db, model, id, pick(work, ITEMS));
    } else if (action < 7) {
        model_name(db, model, id, !model->items[id].named);
    } else if (action < 10) {
        for (int tags = 0; tags < 4; tags++)
            model_tag(db, model, pick(work, TAGS), pick(work, 4) ? id : NOTHING);
    } else if (work->depth < DEPTH_MAX) {
        in_savepoint(db, work, savepoint_body);
    }
}

/* The second pass comes back to pages that the first had stolen from it. */
static int change_large_item(bess_db *db, void *arg)
{
    struct work *work = arg;
    if (!work->model.items[LARGE_ITEM].count)
        model_create(db, &work->model, LARGE_ITEM, LARGE_BYTES, 2);
    int lane = pick(work, LANES);
    stamp(db, work, LARGE_ITEM, 1U << lane);
    change_something(db, work);
    stamp(db, work, LARGE_ITEM, 1U << (lane + 1) % LANES);
    return ROLL_BACK;
}

/* Declared pages stay in the cache however often they change. A savepoint has each pass logged. */
static void stamp_and_log(bess_db *db, struct work *work, int id)
{
    stamp(db, work, id, ALL_LANES);
    in_savepoint(db, work, do_nothing);
}

static void outlast_a_checkpoint(bess_db *db, struct work *work)
{
    uint64_t checkpoints = counter(db, "checkpoints");
    change_large_item(db, work);
    for (int pass = 0; pass < LONG_PASSES_MAX && counter(db, "checkpoints") == checkpoints; pass++) {
        change_something(db, work);
        stamp_and_log(db, work, LARGE_ITEM);
    }
    work->workload->tally.checkpoints_in_transactions += counter(db, "checkpoints") - checkpoints;
}

static void change_wide_item(bess_db *db, struct work *work)
{
    if (!work->model.items[WIDE_ITEM].count)
        model_create(db, &work->model, WIDE_ITEM, WIDE_BYTES, WIDE_STRIDE);
    if (work->step == STEP_WIDE)
        stamp(db, work, WIDE_ITEM, 1U << work->model.serial % LANES);
    for (int pass = 0; work->step == STEP_WIDE_ROLLBACK && pass < WIDE_PASSES; pass++)
        stamp_and_log(db, work, WIDE_ITEM);
}

static void replace_huge_items(bess_db *db, struct work *work)
{
    for (int id = FIRST_HUGE_ITEM; id < FIRST_SMALL_ITEM; id++) {
        if (work->model.items[id].count)
            model_delete(db, &work->model, id);
        model_create(db, &work->model, id, HUGE_BYTES, HUGE_STRIDE);
        stamp(db, work, id, 1U << pick(work, LANES));
    }
}

static int transaction_body(bess_db *db, void *arg)
{
    struct work *work = arg;
    enum step step = work->step;
    model_begin(db, &work->model);
    if (step == STEP_GROW)
        replace_huge_items(db, work);
    else if (step == STEP_WIDE || step == STEP_WIDE_ROLLBACK)
        change_wide_item(db, work);
    else if (step == STEP_LONG)
        outlast_a_checkpoint(db, work);
    else if (step == STEP_LARGE_SAVEPOINT)
        in_savepoint(db, work, change_large_item);
    else if (step == STEP_LARGE_DURABLE || step == STEP_LARGE_LAZY || step == STEP_LARGE_ROLLBACK)
        change_large_item(db, work);
    for (int changes = 1 + pick(work, 6); changes > 0; changes--)
        change_something(db, work);
    if (step == STEP_ROLLBACK || step == STEP_LARGE_ROLLBACK || step == STEP_WIDE_ROLLBACK)
        return ROLL_BACK;
    struct promise *promise = work->workload->promise;
    *promised(promise, work->model.serial) = work->model;
    promise->ceiling = work->model.serial;
    return BESS_OK;
}

static int transact(struct workload *workload, enum step step)
{
    struct promise *promise = workload->promise;
    uint64_t last = promise->ceiling;
    /* The promise has room for only so many states. */
    bool lazy = (step == STEP_LAZY || step == STEP_LARGE_LAZY) && last - promise->floor < PROMISED_MAX - 2;
    struct work work = {workload, *promised(promise, last), step, 0};
    uint64_t checkpoints = counter(workload->db, "checkpoints");
    int rc = bess_run(workload->db, (lazy ? BESS_LAZY : 0) | (last % 3 ? 0 : BESS_NO_RESTORE),
                      transaction_body, &work);
    if (counter(workload->db, "checkpoints") > checkpoints && counter(workload->db, "dirty_pages"))
        workload->tally.checkpoints_with_dirty_pages++;
    if (rc == BESS_OUTCOME_UNKNOWN)
        require(!lazy && promise->ceiling > last);
    else if (rc)
        promise->ceiling = last;
    else if (!lazy)
        promise->floor = promise->ceiling;
    return rc == ROLL_BACK ? BESS_OK : rc;
}

/* A handle that has been open all along must show the last commit. One that has just recovered may show any
 * promised state, but having shown it must never lose it. */
static int verify_body(bess_db *db, void *arg)
{
    struct workload *workload = arg;
    struct promise *promise = workload->promise;
    uint64_t serial = stored_serial(db), least = workload->verified ? promise->ceiling : promise->floor;
    if (serial < least || serial > promise->ceiling)
        ck_abort_msg("found commit %" PRIu64 ", not one from %" PRIu64 " to %" PRIu64, serial, least,
                     (uint64_t)promise->ceiling);
    if (!workload->verified) {
        promise->floor = serial;
        promise->ceiling = serial;
    }
    workload->verified = true;
    model_compare(db, promised(promise, serial));
    return BESS_OK;
}

static int open_first(struct workload *workload)
{
    int rc = handle_open(workload->disk, workload->uri, 0, &workload->db);
    if (rc == BESS_NOT_FOUND && !workload->promise->exists)
        rc = handle_open(workload->disk, workload->uri, BESS_CREATE, &workload->db);
    if (!rc)
        workload->promise->exists = true;
    workload->verified = false;
    return rc;
}

static int switch_handles(struct workload *workload)
{
    bess_db *next = workload->other;
    if (!next) {
        int rc = handle_open(workload->disk, workload->uri, 0, &next);
        if (rc)
            return rc;
        workload->tally.relocated_handles += counter(next, "relocated");
    }
    workload->other = workload->db;
    workload->db = next;
    return BESS_OK;
}

static int note_flush(struct workload *workload, int rc)
{
    if (workload->verified && (!rc || strstr(bess_errmsg(), "every commit is safe")))
        workload->promise->floor = workload->promise->ceiling;
    return rc;
}

static int close_both(struct workload *workload)
{
    struct tally *tally = &workload->tally;
    tally->evictions += counter(workload->db, "evictions");
    tally->checkpoints += counter(workload->db, "checkpoints");
    tally->pages_written += counter(workload->db, "pages_written");
    tally->log_written_bytes += counter(workload->db, "log_written_bytes");
    tally->server_log_written_bytes += counter(workload->db, "server_log_written_bytes");
    tally->most_pages = max64(tally->most_pages, counter(workload->db, "pages"));

    int first = workload->other ? note_flush(workload, bess_close(workload->other)) : BESS_OK;
    int rc = note_flush(workload, bess_close(workload->db));
    require(rc || !first); /* a failed force is for good */
    workload->db = workload->other = NULL;
    return rc;
}

int workload_step(struct workload *workload, enum step step)
{
    switch (step) {
    case STEP_OPEN:
        return open_first(workload);
    case STEP_CLOSE:
        return close_both(workload);
    case STEP_VERIFY:
        return bess_run(workload->db, BESS_READ_ONLY, verify_body, workload);
    case STEP_CHECK:
        return check_database(workload->db, NULL, NULL, NULL);
    case STEP_SWITCH:
        return switch_handles(workload);
    case STEP_FLUSH:
        return note_flush(workload, bess_flush(workload->db));
    default:
        return transact(workload, step);
    }
}

void workload_run(struct workload *workload, const char *script)
{
    for (const char *step = script; *step; step++) {
        int rc = workload_step(workload, *step);
        if (rc)
            ck_abort_msg("step %td of \"%s\" gave %d: %s", step - script, script, rc, bess_errmsg());
    }
}

enum step random_step(uint64_t *random)
{
    static const char steps[] = "ddddddddllllllllrrrff22?gDLRSC";
    return steps[random_below(random, sizeof steps - 1)];
}
