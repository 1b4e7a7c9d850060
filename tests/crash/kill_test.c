/* Real processes on real files, under SIGKILL. The promise is in memory that they share with the test. */
#include "tests/crash/workload.h"

#include "client/handle.h"

#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { KILLS = 40, STEPS_MAX = 40, WAIT_STEP_US = 200, WAIT_STEPS_MAX = 500000 };

/* The second has a thread that forces lazy commits while the workload goes on. */
static const char *const uris[] = {SMALL_URI, "file:db?cache=256K&log_size=1M&flush=1ms"};

struct shared {
    struct promise promise;
    _Atomic uint64_t steps; /* that the victim has begun */
};

static struct shared *share(void)
{
    struct shared *shared =
        mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    require(shared != MAP_FAILED);
    promise_init(&shared->promise);
    return shared;
}

static void sleep_us(uint64_t us)
{
    nanosleep(&(struct timespec){.tv_nsec = (long)us * 1000}, NULL);
}

static void await_step(const struct shared *shared, uint64_t step, pid_t victim)
{
    for (int i = 0; shared->steps < step; i++) {
        require(i < WAIT_STEPS_MAX && waitpid(victim, NULL, WNOHANG) == 0);
        sleep_us(WAIT_STEP_US);
    }
}

static void kill_victim(pid_t victim)
{
    int status;
    require(kill(victim, SIGKILL) == 0 && waitpid(victim, &status, 0) == victim);
    require(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
}

/* Returns 0 in the victim, which must not outlive a test that fails. */
static pid_t fork_victim(struct shared *shared)
{
    shared->steps = 0;
    pid_t victim = fork();
    require(victim >= 0);
    if (!victim)
        require(prctl(PR_SET_PDEATHSIG, SIGKILL) == 0);
    return victim;
}

static _Noreturn void work_until_killed(struct shared *shared, struct workload *workload)
{
    for (;;) {
        shared->steps++;
        if (!workload->db)
            workload_run(workload, "(?");
        else if (random_below(&workload->random, 30) == 0)
            workload_run(workload, ")");
        else
            expect_ok(workload_step(workload, random_step(&workload->random)));
    }
}

/* Each victim recovers what the last one left, and a third of them are killed while they are at it. */
START_TEST(killed_at_random_moments)
{
    uint64_t random = test_seed() + (uint64_t)_i;
    struct shared *shared = share();
    struct workload workload = {.disk = system_disk(), .uri = uris[_i % 2], .promise = &shared->promise};
    for (int round = 0; round < KILLS; round++) {
        workload.random = random_next(&random);
        pid_t victim = fork_victim(shared);
        if (!victim)
            work_until_killed(shared, &workload);
        await_step(shared, round % 3 ? 2 + random_below(&random, STEPS_MAX) : 1, victim);
        sleep_us(random_below(&random, UINT64_C(16) << random_below(&random, 11)));
        kill_victim(victim);
        if (round % 10 == 9)
            workload_run(&workload, "(?!)");
    }
    require(shared->promise.floor >= KILLS);
}
END_TEST

/* The counter alone may have risen at the end of a segment, before the commit record. */
static bool forced_since(bess_db *db, uint64_t forces)
{
    bool waiting = flusher_has_work(&db->engine->node_log->flusher);
    return !waiting && counter(db, "log_forces") > forces;
}

static _Noreturn void commit_lazily_and_wait(struct shared *shared, struct workload *workload)
{
    workload_run(workload, "(?d");
    /* Twice, for the thread must wake again after it has run out of work. */
    for (int commit = 0; commit < 2; commit++) {
        uint64_t forces = counter(workload->db, "log_forces");
        workload_run(workload, "l");
        for (int i = 0; !forced_since(workload->db, forces); i++) {
            require(i < WAIT_STEPS_MAX);
            sleep_us(WAIT_STEP_US);
        }
        sleep_us(20000);
    }
    shared->steps++;
    for (;;)
        pause();
}

START_TEST(a_lazy_commit_becomes_durable_by_itself)
{
    struct shared *shared = share();
    struct workload workload = {system_disk(), "file:db?flush=5ms", &shared->promise, .random = test_seed()};
    pid_t victim = fork_victim(shared);
    if (!victim)
        commit_lazily_and_wait(shared, &workload);
    await_step(shared, 1, victim);
    kill_victim(victim);
    require(shared->promise.floor == 1 && shared->promise.ceiling == 3);
    shared->promise.floor = 3;
    workload_run(&workload, "(?)");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, killed_at_random_moments, 0, 2 * (int)soak());
    tcase_add_test(tests, a_lazy_commit_becomes_durable_by_itself);
}
