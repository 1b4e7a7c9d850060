#include "oo1/memory/memory.h"

#include "oo1/host/host.h"
#include "oo1/host/workspace.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum { LOAD_CACHE_FACTOR = 4 };

const char *const phase_names[PHASE_COUNT] = {"scan", "random reads", "update every part", "reopen and scan"};

typedef bool job(const struct settings *settings, struct memory_use *use);

static bool perform_next(struct store *store, struct workload *workload, enum operation operation,
                         struct answer *total)
{
    struct request request = workload_next(workload, operation);
    struct answer answer;
    bool ok = store_perform(store, &request, &answer);
    answer_add(total, answer);
    return ok;
}

/* The load is not measured, so it may as well be quick. */
static bool load(const struct settings *settings, struct memory_use *use)
{
    struct settings roomy = *settings;
    roomy.cache_bytes *= LOAD_CACHE_FACTOR;
    struct store store = {.kind = use->kind, .settings = &roomy};
    struct workload workload;
    struct answer answer = {0};
    workload_start(&workload, settings->parts, settings->seed);
    bool ok = workload_generate(&workload) && store.kind->open(&store) &&
              perform_next(&store, &workload, OPERATION_LOAD, &answer);
    workload_free(&workload);
    return store_close(&store) && ok && files_measure(store.kind->name, &use->file_bytes);
}

static bool run_phase(struct store *store, struct workload *workload, enum phase phase, struct answer *answer)
{
    switch (phase) {
    case PHASE_RANDOM:
        for (uint32_t run = 0; run < store->settings->runs; run++)
            if (!perform_next(store, workload, OPERATION_TRAVERSE, answer) ||
                !perform_next(store, workload, OPERATION_LOOKUP, answer))
                return false;
        return true;
    case PHASE_UPDATE:
        return perform_next(store, workload, OPERATION_UPDATE_ALL, answer);
    default:
        return store_close(store) && store->kind->open(store) &&
               perform_next(store, workload, OPERATION_SCAN, answer);
    }
}

static bool measure(const struct settings *settings, struct memory_use *use)
{
    struct store store = {.kind = use->kind, .settings = settings};
    struct workload workload;
    struct gauge gauge;
    workload_start(&workload, settings->parts, settings->seed);
    if (!files_evict(store.kind->name) || !gauge_start(&gauge))
        return false;
    bool ok = true;
    for (enum phase phase = 0; ok && phase < PHASE_COUNT; phase++) {
        struct memory_row *row = &use->rows[phase];
        double start = clock_us();
        ok = run_phase(&store, &workload, phase, &row->answer) && gauge_read(&gauge, &row->peak);
        row->seconds = (clock_us() - start) / 1e6;
    }
    gauge_stop(&gauge);
    return store_close(&store) && ok;
}

/* `use` is in memory that the child shares. */
static bool run_in_child(job *work, const struct settings *settings, struct memory_use *use)
{
    fflush(NULL);
    pid_t child = fork();
    if (child == 0)
        exit(!work(settings, use));
    int status;
    if (child < 0 || waitpid(child, &status, 0) < 0)
        return complain("could not run a process for %s: %s", use->kind->name, strerror(errno));
    if (WIFSIGNALED(status))
        return complain("the process for %s died: %s", use->kind->name, strsignal(WTERMSIG(status)));
    return WEXITSTATUS(status) == 0 && !stop_signal();
}

static bool measure_store(const struct settings *settings, const struct store_kind *kind,
                          struct memory_use *use)
{
    struct memory_use *shared =
        mmap(NULL, sizeof *use, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (shared == MAP_FAILED)
        return complain("out of memory");
    shared->kind = kind;
    bool ok = run_in_child(load, settings, shared) && run_in_child(measure, settings, shared);
    *use = *shared;
    munmap(shared, sizeof *use);
    return ok;
}

static bool uses_agree(const struct memory_use *one, const struct memory_use *other)
{
    for (enum phase phase = 0; phase < PHASE_COUNT; phase++)
        if (!answers_agree(phase_names[phase], one->kind, one->rows[phase].answer, other->kind,
                           other->rows[phase].answer))
            return false;
    return true;
}

bool memory_measure(const struct settings *settings, const struct store_kind *const *kinds,
                    struct memory_results *results)
{
    results->store_count = 0;
    for (; *kinds; kinds++) {
        if ((*kinds)->in_memory)
            continue;
        struct memory_use *use = &results->stores[results->store_count++];
        if (!measure_store(settings, *kinds, use) || !uses_agree(&results->stores[0], use))
            return false;
    }
    return true;
}
