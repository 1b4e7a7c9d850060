#include "oo1/speed/speed.h"

#include "oo1/host/host.h"
#include "oo1/host/workspace.h"
#include "oo1/speed/force.h"
#include "oo1/speed/median.h"

/* Times in microseconds, by store and run. */
typedef double samples[STORES_MAX][RUNS_MAX];

struct trial {
    const struct settings *settings;
    struct speed_results *results;
    struct workload workload;
    struct store stores[STORES_MAX];
    size_t store_count;
    uint32_t open_count;
    struct answer answer; /* the latest */
    samples opens, times, rounds;
    struct answer answers[STORES_MAX][RUNS_MAX];
};

enum { ROUNDS = 5, READS_PER_RUN = 10, WRITES_PER_RUN = 2 };

/* The inserts come last, so that all else sees exactly the parts that were asked for. */
static const struct {
    enum operation operation;
    bool also_cached, also_repeated;
} measures[] = {
    {OPERATION_LOOKUP, true, true},     {OPERATION_TRAVERSE, true, true},    {OPERATION_REVERSE, true, true},
    {OPERATION_UPDATE_ONE, true, true}, {OPERATION_UPDATE_ALL, true, false}, {OPERATION_INSERT, false, false},
};

/* Transactions that one store runs back to back, as a program that used only that store would. */
struct turn {
    enum operation operation;
    uint32_t count;
    bool repeated; /* all on the same parts */
};

/* The medians of the runs from `first` to just before `end`. */
static void add_row(struct trial *trial, const char *measure, const char *state, samples times,
                    uint32_t first, uint32_t end)
{
    struct speed_row *row = &trial->results->rows[trial->results->row_count++];
    *row = (struct speed_row){.measure = measure, .state = state};
    for (size_t i = 0; i < trial->store_count; i++)
        row->us[i] = median(times[i] + first, end - first);
}

static bool time_request(struct store *store, const struct request *request, struct answer *answer,
                         double *us)
{
    double start = clock_us();
    bool ok = store_perform(store, request, answer);
    *us = clock_us() - start;

    /* Reverse traversals differ in size, so OO1 scales them to the size of a forward one. */
    if (request->operation == OPERATION_REVERSE && answer->visits)
        *us *= TRAVERSAL_VISITS / (double)answer->visits;
    return ok;
}

static bool take_turn(struct trial *trial, size_t store, struct turn turn)
{
    struct request request = {0};
    for (uint32_t run = 0; run < turn.count; run++) {
        if (run == 0 || !turn.repeated)
            request = workload_next(&trial->workload, turn.operation);
        if (!time_request(&trial->stores[store], &request, &trial->answers[store][run],
                          &trial->times[store][run]))
            return false;
    }
    return true;
}

static bool all_agree(const struct trial *trial, struct turn turn)
{
    for (size_t i = 1; i < trial->store_count; i++)
        for (uint32_t run = 0; run < turn.count; run++)
            if (!answers_agree(operation_name(turn.operation), trial->stores[0].kind, trial->answers[0][run],
                               trial->stores[i].kind, trial->answers[i][run]))
                return false;
    return true;
}

/* Gives every store the same turn. A different one goes first in each round, because each inherits the disk
 * queue and the processor's caches from the one before. */
static bool run_round(struct trial *trial, struct turn turn, uint32_t round)
{
    const struct workload start = trial->workload;
    for (size_t i = 0; i < trial->store_count; i++) {
        trial->workload = start;
        if (!take_turn(trial, (round + i) % trial->store_count, turn))
            return false;
    }
    trial->answer = trial->answers[0][0];
    return all_agree(trial, turn);
}

static bool run_once(struct trial *trial, enum operation operation)
{
    return run_round(trial, (struct turn){operation, 1, false}, 0);
}

static bool load_all(struct trial *trial)
{
    struct request request = workload_next(&trial->workload, OPERATION_LOAD);
    for (size_t i = 0; i < trial->store_count; i++) {
        struct store *store = &trial->stores[i];
        struct answer answer;
        double start = clock_us();
        if (!store->kind->open(store) || !store_perform(store, &request, &answer))
            return false;
        if (!store->kind->in_memory && !store_close(store))
            return false;
        trial->times[i][0] = clock_us() - start;
    }
    add_row(trial, operation_name(OPERATION_LOAD), "once", trial->times, 0, 1);
    return true;
}

static bool reopen_cold(struct trial *trial)
{
    for (size_t i = 0; i < trial->store_count; i++) {
        struct store *store = &trial->stores[i];
        trial->opens[i][trial->open_count] = -1;
        if (store->kind->in_memory)
            continue;
        if (!store_close(store) || !files_evict(store->kind->name))
            return false;
        double start = clock_us();
        if (!store->kind->open(store))
            return false;
        trial->opens[i][trial->open_count] = clock_us() - start;
    }
    trial->open_count++;
    return true;
}

static bool measure_cold_and_warm(struct trial *trial, enum operation operation)
{
    if (!reopen_cold(trial) ||
        !run_round(trial, (struct turn){operation, trial->settings->runs, false}, trial->open_count))
        return false;
    add_row(trial, operation_name(operation), "cold", trial->times, 0, 1);
    add_row(trial, operation_name(operation), "warm", trial->times, 1, trial->settings->runs);
    return true;
}

static bool measure_steady(struct trial *trial, enum operation operation, bool repeated)
{
    if (!run_once(trial, OPERATION_SCAN))
        return false;
    bool writes = request_writes(&(struct request){.operation = operation});
    uint32_t count = trial->settings->runs * (writes ? WRITES_PER_RUN : READS_PER_RUN);
    struct turn turn = {operation, count < RUNS_MAX ? count : RUNS_MAX, repeated};
    for (uint32_t round = 0; round < ROUNDS; round++) {
        if (!run_round(trial, turn, round))
            return false;
        for (size_t i = 0; i < trial->store_count; i++)
            trial->rounds[i][round] = median(trial->times[i], turn.count);
    }
    add_row(trial, operation_name(operation), repeated ? "repeated" : "cached", trial->rounds, 0, ROUNDS);
    return true;
}

static bool measure_all(struct trial *trial)
{
    for (size_t i = 0; i < sizeof measures / sizeof *measures; i++) {
        enum operation operation = measures[i].operation;
        if (!measure_cold_and_warm(trial, operation))
            return false;
        if (measures[i].also_cached && !measure_steady(trial, operation, false))
            return false;
        if (measures[i].also_repeated && !measure_steady(trial, operation, true))
            return false;
        if (operation == OPERATION_UPDATE_ONE && !force_measure(&trial->results->force_us))
            return false;
    }
    add_row(trial, "open", "cold", trial->opens, 0, trial->open_count);
    return true;
}

/* The scan finds a part too many, and the audit anything else. */
static bool check_what_was_kept(struct trial *trial)
{
    if (!reopen_cold(trial) || !run_once(trial, OPERATION_SCAN) || !run_once(trial, OPERATION_AUDIT))
        return false;
    trial->results->audit = trial->answer;
    return true;
}

bool speed_measure(const struct settings *settings, const struct store_kind *const *kinds,
                   struct speed_results *results)
{
    struct trial *trial = calloc(1, sizeof *trial);
    if (!trial)
        return complain("out of memory");
    trial->settings = settings;
    trial->results = results;
    for (size_t i = 0; kinds[i]; i++)
        trial->stores[trial->store_count++] = (struct store){.kind = kinds[i], .settings = settings};
    *results = (struct speed_results){.kinds = kinds, .store_count = trial->store_count};
    workload_start(&trial->workload, settings->parts, settings->seed);

    bool ok = workload_generate(&trial->workload) && load_all(trial) && measure_all(trial) &&
              check_what_was_kept(trial);
    for (size_t i = 0; i < trial->store_count; i++)
        ok = store_close(&trial->stores[i]) && ok;
    workload_free(&trial->workload);
    free(trial);
    return ok;
}
