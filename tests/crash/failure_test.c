/* Fails the Nth operation of each kind, once and for good, in a database's first life and in one that begins
 * with recovery. The failure must be reported as what it is, and nothing promised may be lost. */
#include "tests/crash/scenes.h"

#include "bess/base/bytes.h"
#include "bess/os/file.h"

#include <errno.h>

enum { MEMORY = OPERATION_KINDS, STEPS_AFTER_FAILURE = 3 };

static const struct kind {
    const char *name;
    int operation, error, status;
    uint64_t tries; /* in each life, at most; spread over all the operations of the kind */
} kinds[] = {
    {"sync", OPERATION_SYNC, EIO, BESS_IO, 1000},
    {"write", OPERATION_WRITE, EIO, BESS_IO, 50},
    {"write without space", OPERATION_WRITE, ENOSPC, BESS_NO_SPACE, 20},
    {"read", OPERATION_READ, EIO, BESS_IO, 50},
    {"allocation", OPERATION_ALLOCATE, ENOSPC, BESS_NO_SPACE, 1000},
    {"change of name", OPERATION_NAME, ENOSPC, BESS_NO_SPACE, 20},
    {"look", OPERATION_LOOK, EIO, BESS_IO, 20},
    {"memory allocation", MEMORY, 0, BESS_LIMIT, 80},
};

static struct {
    struct fault fault;
    uint64_t count, failures;
    int64_t held_bytes;
} memory;

void *__real_memory_alloc(size_t size);
void __real_memory_free(void *block, size_t size);

void *__wrap_memory_alloc(size_t size)
{
    memory.count++;
    if (fault_strikes(&memory.fault, memory.count)) {
        memory.failures++;
        return NULL;
    }
    memory.held_bytes += (int64_t)size;
    return __real_memory_alloc(size);
}

void __wrap_memory_free(void *block, size_t size)
{
    memory.held_bytes -= block ? (int64_t)size : 0;
    __real_memory_free(block, size);
}

struct trial {
    struct workload workload; /* first, so that its callback can find the trial */
    struct scene *scene;
    const struct kind *kind;
    struct fault fault;
    bool stopped;     /* the handle has said that it must be opened again */
    bool log_stopped; /* because of the node's log, so no later commit can be in doubt */
};

static uint64_t failures(const struct trial *trial)
{
    return trial->scene->disk->failures + memory.failures;
}

static void judge(int status, struct workload *workload)
{
    struct trial *trial = (struct trial *)workload;
    bool stops = strstr(bess_errmsg(), "close the database and open it again");
    bool fitting = stops ? status == BESS_IO : status == trial->kind->status;
    if (status == BESS_OUTCOME_UNKNOWN)
        fitting =
            stops && !trial->log_stopped &&
            (strstr(bess_errmsg(), "not write \"db/log/0") || strstr(bess_errmsg(), "not sync \"db/log/0"));
    if (!fitting || !failures(trial))
        ck_abort_msg("failing %s %llu%s gave %d: %s", trial->kind->name, (unsigned long long)trial->fault.at,
                     trial->fault.lasting ? " and on" : "", status, bess_errmsg());
    trial->stopped |= stops;
    trial->log_stopped |= stops && strstr(bess_errmsg(), "\"db/log");
}

static int take_step(struct trial *trial, enum step step)
{
    uint64_t before = failures(trial);
    int rc = workload_step(&trial->workload, step);
    if (rc)
        judge(rc, &trial->workload);
    /* A failure that did not stop the handle has no after-effects. */
    if (rc && !trial->stopped && failures(trial) == before)
        ck_abort_msg("step %c failed though nothing went wrong in it: %s", step, bess_errmsg());
    return rc;
}

/* Goes on for a few steps after the first failure, then closes. */
static void live(struct trial *trial, const char *script)
{
    struct workload *workload = &trial->workload;
    int steps_left = STEPS_AFTER_FAILURE;
    for (const char *step = script; *step && steps_left > 0; step++) {
        steps_left -= failures(trial) > 0;
        take_step(trial, *step);
        if (!workload->db || (!workload->verified && *step != STEP_OPEN))
            break;
    }
    if (workload->db && !trial->stopped) {
        trial->scene->disk->fault.at = memory.fault.at = 0;
        if (take_step(trial, STEP_VERIFY) == BESS_OK)
            take_step(trial, STEP_DURABLE);
    }
    if (workload->db)
        take_step(trial, STEP_CLOSE);
}

static void check_aftermath(struct scene *scene, uint64_t *random)
{
    require(scene->disk->retried_syncs == 0);
    require(simulated_open_count(scene->disk) == 0 && memory.held_bytes == 0);
    struct scene *cut = scene_cut(scene, random), *restarted = scene_killed(scene, random);
    scene_run(cut, "(?", random);
    scene_run(restarted, random_below(random, 2) ? "(?" : "(?d", random);
    simulated_cut_power(restarted->disk);
    scene_run(restarted, random_below(random, 16) ? "(?" : "(?!", random);
    scene_free(cut);
    scene_free(restarted);
}

/* Returns how many operations of the kind there were. The same seed leads to the same ones. */
static uint64_t try_fault(const struct scene *start, const char *script, uint64_t seed,
                          const struct kind *kind, uint64_t at, bool lasting)
{
    struct trial trial = {.scene = scene_killed(start, &seed), .kind = kind};
    trial.workload = scene_workload(trial.scene, &seed);
    trial.workload.savepoint_failed = judge;
    trial.fault = (struct fault){kind->operation, at, lasting, kind->error};
    memory.count = memory.failures = 0;
    *(kind->operation == MEMORY ? &memory.fault : &trial.scene->disk->fault) = trial.fault;
    live(&trial, script);
    memory.fault.at = 0;
    uint64_t count = kind->operation == MEMORY ? memory.count : trial.scene->disk->counts[kind->operation];
    require(!at == !failures(&trial));

    seed += 2 * at + lasting;
    check_aftermath(trial.scene, &seed);
    scene_free(trial.scene);
    return count;
}

static void try_faults(struct scene *start, const char *script, const struct kind *kind, uint64_t *random)
{
    uint64_t seed = random_next(random), count = try_fault(start, script, seed, kind, 0, false);
    uint64_t tries = divide_up(min64(count, kind->tries * soak()), THINNING);
    require(count > 0);
    for (uint64_t i = 0; i < tries; i++) {
        uint64_t first = i * count / tries,
                 at = 1 + first + random_below(random, (i + 1) * count / tries - first);
        try_fault(start, script, seed, kind, at, false);
        try_fault(start, script, seed, kind, at, true);
    }
    scene_free(start);
}

START_TEST(fail_in_a_first_life)
{
    uint64_t random = test_seed() + (uint64_t)_i;
    try_faults(scene_new(&random), "(?dl2grlf)", &kinds[_i], &random);
}
END_TEST

/* With this seed an eviction stops the server, and then finds no memory to keep a victim's lock in. */
START_TEST(a_failure_that_is_tolerated_leaves_the_message_alone)
{
    uint64_t random = 219226454;
    try_faults(scene_new(&random), "(?dl2grlf)", &kinds[COUNT_OF(kinds) - 1], &random);
}
END_TEST

/* The crash leaves pages to reinstall, records to replay, and a loser with stolen pages. */
START_TEST(fail_in_recovery_and_after)
{
    uint64_t random = test_seed() + (uint64_t)_i;
    struct scene *scene = scene_new(&random);
    scene_run(scene, "(?ddDdd)", &random);
    struct film film = scene_film(scene, "(?dR", &random);
    try_faults(scene_cut(film.scenes[film.count / 2], &random), "(?lgS)", &kinds[_i], &random);
    film_free(&film);
    scene_free(scene);
}
END_TEST

/* Removing what a crash left of a new segment syncs the log's folder, at a moment when little else does. */
START_TEST(fail_syncs_with_unfinished_segments_about)
{
    uint64_t random = test_seed();
    struct scene *scene = scene_new(&random);
    scene_run(scene, "(?d)", &random);
    struct file here = current_folder(&scene->disk->disk), file;
    static const char *const leftovers[] = {"db/log/segment.new", "db/server-log/segment.new"};
    for (size_t i = 0; i < COUNT_OF(leftovers); i++) {
        expect_ok(file_open(&file, &here, leftovers[i], DISK_WRITE | DISK_CREATE));
        file_close(&file);
    }
    try_faults(scene, "(?dDdd)", &kinds[0], &random);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, fail_syncs_with_unfinished_segments_about);
    tcase_add_loop_test(tests, fail_in_a_first_life, 0, COUNT_OF(kinds));
    tcase_add_test(tests, a_failure_that_is_tolerated_leaves_the_message_alone);
    tcase_add_loop_test(tests, fail_in_recovery_and_after, 0, COUNT_OF(kinds));
}
