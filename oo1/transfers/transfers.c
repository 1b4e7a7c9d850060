#include "oo1/transfers/transfers.h"

#include "oo1/host/host.h"
#include "oo1/host/usage.h"
#include "oo1/host/workspace.h"
#include "oo1/speed/force.h"
#include "oo1/speed/median.h"
#include "oo1/workload/draw.h"

/* A turn has one transfer for so many accounts. */
enum { ACCOUNTS_PER_DURABLE = 64, ACCOUNTS_PER_LAZY = 2 };

struct trial {
    const struct settings *settings;
    struct transfers_results *results;
    struct workload workload;
    struct store stores[STORES_MAX];
    size_t store_count;
    uint32_t turn; /* transfers in each */
    double means[STORES_MAX][RUNS_MAX], forces[RUNS_MAX];
    double *singles; /* by store, run and transfer */
    struct answer answers[STORES_MAX];
};

static double *singles_of(const struct trial *trial, size_t store)
{
    return trial->singles + store * trial->results->count;
}

/* Reading the clock would be a good part of a lazy transfer, so only durable ones are timed singly. */
static bool take_turn(struct trial *trial, size_t store, uint32_t run)
{
    uint64_t random = trial->settings->seed + run;
    double *singles = singles_of(trial, store) + (size_t)run * trial->turn;
    double written = device_written_bytes(), start = clock_us(), last = start;
    for (uint32_t i = 0; i < trial->turn; i++) {
        uint32_t ids[TRANSFER_PARTS] = {FIRST_ACCOUNT + draw_below(&random, trial->settings->accounts),
                                        2 + draw_below(&random, TELLERS), 1, 2 + TELLERS + i % HISTORY_PARTS};
        struct answer answer;
        if (!store_perform(&trial->stores[store],
                           &(struct request){OPERATION_TRANSFER, TRANSFER_PARTS, .ids = ids}, &answer))
            return false;
        answer_add(&trial->answers[store], answer);
        if (trial->settings->lazy)
            continue;
        double now = clock_us();
        singles[i] = now - last;
        last = now;
    }
    trial->means[store][run] = (clock_us() - start) / trial->turn;
    double *each = &trial->results->written_bytes[store];
    *each = written < 0 ? -1 : *each + (device_written_bytes() - written) / (double)trial->results->count;
    return true;
}

static bool all_agree(const struct trial *trial, enum operation operation)
{
    for (size_t i = 1; i < trial->store_count; i++)
        if (!answers_agree(operation_name(operation), trial->stores[0].kind, trial->answers[0],
                           trial->stores[i].kind, trial->answers[i]))
            return false;
    return true;
}

static bool in_each_store(struct trial *trial, enum operation operation, bool reopens)
{
    struct request request = workload_next(&trial->workload, operation);
    for (size_t i = 0; i < trial->store_count; i++) {
        struct store *store = &trial->stores[i];
        if (reopens && !store->kind->in_memory && !store_close(store))
            return false;
        if ((!store->state && !store->kind->open(store)) ||
            !store_perform(store, &request, &trial->answers[i]))
            return false;
    }
    return all_agree(trial, operation);
}

static bool take_turns(struct trial *trial)
{
    struct transfers_results *results = trial->results;
    size_t places = trial->store_count + !trial->settings->lazy; /* bare log forces take the last */
    for (uint32_t run = 0; run < trial->settings->runs; run++) {
        for (size_t i = 0; i < places; i++) {
            size_t place = (run + i) % places;
            if (!(place < trial->store_count ? take_turn(trial, place, run)
                                             : force_measure(&trial->forces[run])))
                return false;
        }
    }
    results->force_us = trial->settings->lazy ? -1 : median(trial->forces, trial->settings->runs);
    for (size_t i = 0; i < trial->store_count; i++) {
        const struct store_kind *kind = trial->stores[i].kind;
        results->us[i] = median(trial->means[i], trial->settings->runs);
        results->median_us[i] = trial->settings->lazy ? -1 : median(singles_of(trial, i), results->count);
        results->rare_us[i] = trial->settings->lazy ? -1 : singles_of(trial, i)[results->count * 999 / 1000];
        if (!kind->in_memory && !files_measure(kind->name, &results->disk_bytes[i]))
            return false;
    }
    return all_agree(trial, OPERATION_TRANSFER);
}

bool transfers_measure(const struct settings *settings, const struct store_kind *const *kinds,
                       struct transfers_results *results)
{
    struct trial *trial = calloc(1, sizeof *trial);
    if (!trial)
        return complain("out of memory");
    trial->settings = settings;
    trial->results = results;
    trial->turn = settings->accounts / (settings->lazy ? ACCOUNTS_PER_LAZY : ACCOUNTS_PER_DURABLE);
    *results = (struct transfers_results){.kinds = kinds, .count = (uint64_t)trial->turn * settings->runs};
    for (size_t i = 0; kinds[i]; i++)
        trial->stores[trial->store_count++] = (struct store){.kind = kinds[i], .settings = settings};
    trial->singles = calloc(STORES_MAX * results->count, sizeof *trial->singles);
    workload_start(&trial->workload, settings->parts, settings->seed);

    bool ok = (trial->singles || complain("out of memory; ask for fewer runs")) &&
              workload_generate(&trial->workload) && in_each_store(trial, OPERATION_LOAD, false) &&
              in_each_store(trial, OPERATION_SCAN, true) && take_turns(trial) &&
              in_each_store(trial, OPERATION_AUDIT, true);
    for (size_t i = 0; i < trial->store_count; i++)
        ok = store_close(&trial->stores[i]) && ok;
    workload_free(&trial->workload);
    free(trial->singles);
    free(trial);
    return ok;
}
