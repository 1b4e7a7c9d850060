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
    double force_us; /* in the latest round that had forces */
    struct answer answers[STORES_MAX][RUNS_MAX];
};

enum { ROUNDS = 5, READS_PER_RUN = 10, WRITES_PER_RUN = 2, RUNS_PER_INSERT = 2 };
enum { LOADS_MIN = 3, LOADED_PARTS = 200000 }; /* beyond the least, loads stop at so many parts in all */

_Static_assert(ROUNDS <= (INSERTS_PER_RUN_MAX - 1) * RUNS_PER_INSERT,
               "the stores have room for every insert");

/* The inserts come last, so that all else sees exactly the parts that were asked for. */
static const struct {
    enum operation operation;
    bool also_repeated;
} measures[] = {
    {OPERATION_LOOKUP, true},     {OPERATION_TRAVERSE, true},    {OPERATION_REVERSE, true},
    {OPERATION_UPDATE_ONE, true}, {OPERATION_UPDATE_ALL, false}, {OPERATION_INSERT, false},
};

/* Transactions that one store runs back to back, as a program that used only that store would. */
struct turn {
    enum operation operation;
    uint32_t count;
    bool repeated;    /* all on the same parts */
    bool with_forces; /* bare log forces take a turn too */
    bool whole;       /* each is timed with the opening of a closed store, and with its closing */
};

/* The medians of the runs from `first` to just before `end`. */
static struct speed_row *add_row(struct trial *trial, const char *measure, const char *state, samples times,
                                 uint32_t first, uint32_t end)
{
    struct speed_row *row = &trial->results->rows[trial->results->row_count++];
    *row = (struct speed_row){.measure = measure, .state = state, .force_us = -1};
    for (size_t i = 0; i < trial->store_count; i++)
        row->us[i] = median(times[i] + first, end - first);
    return row;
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

/* A store without files cannot be closed and keep its parts, so only its load has such a time. */
static bool time_whole(struct store *store, const struct request *request, struct answer *answer, double *us)
{
    const struct store_kind *kind = store->kind;
    bool loads = request->operation == OPERATION_LOAD;
    if (!kind->in_memory && !loads && !files_evict(kind->name))
        return false;
    double start = clock_us();
    bool ok = (store->state || kind->open(store)) && store_perform(store, request, answer) &&
              (kind->in_memory || store_close(store));
    *us = kind->in_memory && !loads ? -1 : clock_us() - start;
    return ok;
}

static bool take_turn(struct trial *trial, size_t store, struct turn turn)
{
    struct request request = {0};
    for (uint32_t run = 0; run < turn.count; run++) {
        if (run == 0 || !turn.repeated)
            request = workload_next(&trial->workload, turn.operation);
        if (!(turn.whole ? time_whole : time_request)(&trial->stores[store], &request,
                                                      &trial->answers[store][run], &trial->times[store][run]))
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
    size_t places = trial->store_count + turn.with_forces;
    for (size_t i = 0; i < places; i++) {
        size_t place = (round + i) % places;
        if (place < trial->store_count)
            trial->workload = start;
        if (!(place < trial->store_count ? take_turn(trial, place, turn) : force_measure(&trial->force_us)))
            return false;
    }
    trial->answer = trial->answers[0][0];
    return all_agree(trial, turn);
}

static bool run_once(struct trial *trial, enum operation operation)
{
    return run_round(trial, (struct turn){operation, .count = 1}, 0);
}

static bool remove_all(struct trial *trial)
{
    for (struct store *store = trial->stores; store < trial->stores + trial->store_count; store++)
        if (!store_close(store) || (!store->kind->in_memory && !files_remove(store->kind->name)))
            return false;
    return true;
}

static bool measure_whole(struct trial *trial, enum operation operation, uint32_t rounds)
{
    bool loads = operation == OPERATION_LOAD;
    for (uint32_t round = 0; round < rounds; round++) {
        if ((loads && round > 0 && !remove_all(trial)) ||
            !run_round(trial, (struct turn){operation, .count = 1, .whole = true}, round))
            return false;
        for (size_t i = 0; i < trial->store_count; i++)
            trial->rounds[i][round] = trial->times[i][0];
    }
    add_row(trial, loads ? operation_name(operation) : COLD_VISIT, loads ? "new" : "cold", trial->rounds, 0,
            rounds);
    return true;
}

static uint32_t load_rounds(const struct settings *settings)
{
    uint32_t rounds = LOADED_PARTS / settings->parts;
    rounds = rounds > LOADS_MIN ? rounds : LOADS_MIN;
    return rounds < settings->runs ? rounds : settings->runs;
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
        !run_round(trial, (struct turn){operation, .count = trial->settings->runs}, trial->open_count))
        return false;
    add_row(trial, operation_name(operation), "cold", trial->times, 0, 1);
    add_row(trial, operation_name(operation), "warm", trial->times, 1, trial->settings->runs);
    return true;
}

static uint32_t steady_count(uint32_t runs, enum operation operation)
{
    if (operation == OPERATION_INSERT) /* few, since they make the database grow */
        return runs / RUNS_PER_INSERT;
    bool writes = request_writes(&(struct request){.operation = operation});
    uint32_t count = runs * (writes ? WRITES_PER_RUN : READS_PER_RUN);
    return count < RUNS_MAX ? count : RUNS_MAX;
}

static bool measure_steady(struct trial *trial, enum operation operation, bool repeated)
{
    if (!run_once(trial, OPERATION_SCAN))
        return false;
    struct turn turn = {operation, steady_count(trial->settings->runs, operation), repeated,
                        .with_forces = operation == OPERATION_UPDATE_ONE};
    double forces[ROUNDS];
    for (uint32_t round = 0; round < ROUNDS; round++) {
        if (!run_round(trial, turn, round))
            return false;
        for (size_t i = 0; i < trial->store_count; i++)
            trial->rounds[i][round] = median(trial->times[i], turn.count);
        forces[round] = trial->force_us;
    }
    struct speed_row *row =
        add_row(trial, operation_name(operation), repeated ? "repeated" : "cached", trial->rounds, 0, ROUNDS);
    if (turn.with_forces)
        row->force_us = median(forces, ROUNDS);
    return true;
}

static bool measure_all(struct trial *trial)
{
    if (!measure_whole(trial, OPERATION_LOAD, load_rounds(trial->settings)) ||
        !measure_whole(trial, OPERATION_TRAVERSE, trial->settings->runs))
        return false;
    for (size_t i = 0; i < sizeof measures / sizeof *measures; i++) {
        enum operation operation = measures[i].operation;
        if (!measure_cold_and_warm(trial, operation) || !measure_steady(trial, operation, false))
            return false;
        if (measures[i].also_repeated && !measure_steady(trial, operation, true))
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

    bool ok = workload_generate(&trial->workload) && measure_all(trial) && check_what_was_kept(trial);
    for (size_t i = 0; i < trial->store_count; i++)
        ok = store_close(&trial->stores[i]) && ok;
    workload_free(&trial->workload);
    free(trial);
    return ok;
}
