#include "oo1/bank/debit_credit.h"

#include "oo1/bank/bank.h"
#include "oo1/host/host.h"
#include "oo1/network/server.h"
#include "oo1/network/tcp.h"
#include "oo1/speed/force.h"
#include "oo1/speed/median.h"
#include "oo1/workload/draw.h"

#include <inttypes.h>
#include <stdio.h>

enum { TURN_MAX = 10000, TRIPS_PER_TURN = TRIPS_MAX, TRIP_BYTES = 8, AMOUNT_MAX = 10000 };

static const uint32_t turn_sizes[COMMIT_MODE_COUNT] = {200, TURN_MAX, TRIPS_PER_TURN};

const char *const bank_count_names[BANK_COUNTS] = {"messages", "log_forces", "log_bytes",
                                                   "saved_within_bytes", "saved_between_bytes"};

/* One of each for every run. */
struct samples {
    double per_s[RUNS_MAX], transaction_us[RUNS_MAX], commit_us[RUNS_MAX];
};

struct trial {
    const struct settings *settings;
    struct server server;
    struct child mirror;
    char mirror_address[ADDRESS_BYTES];
    struct sender sender;
    struct bank banks[COMMIT_MODE_COUNT];
    struct customers customers[COMMIT_MODE_COUNT];
    struct samples samples[COMMIT_MODE_COUNT][PATTERN_COUNT];
    double trips_us[PATTERN_COUNT * RUNS_MAX], forces_us[RUNS_MAX];
    double transaction_us[TURN_MAX], commit_us[TURN_MAX]; /* in the current turn */
};

/* Each way to commit has a database of its own. A reader needs no log. */
static const char *bank_uri(const struct trial *trial, enum commit_mode mode, bool writes,
                            char uri[URI_BYTES])
{
    char home[ADDRESS_BYTES + 16] = "";
    if (writes && mode == COMMIT_MIRRORED)
        snprintf(home, sizeof home, "&mirror=%s", trial->mirror_address);
    else if (writes)
        snprintf(home, sizeof home, "&log=bank%u.log", mode);
    snprintf(uri, URI_BYTES, "bess://%s/bank%u?wait=30s&cache=%" PRIu64 "%s", trial->server.address, mode,
             trial->settings->cache_bytes, home);
    return uri;
}

static bool add_counts(bess_db *db, double sign, double counts[BANK_COUNTS])
{
    for (enum bank_count i = 0; i < BANK_COUNTS; i++) {
        uint64_t value;
        if (!succeeded(bess_counter(db, bank_count_names[i], &value)))
            return false;
        counts[i] += sign * (double)value;
    }
    return true;
}

static bool transfer(struct trial *trial, enum commit_mode mode, uint32_t account, unsigned flags,
                     double *commit_us)
{
    int32_t amount = (int32_t)draw_below(&trial->customers[mode].random, 2 * AMOUNT_MAX) - AMOUNT_MAX;
    return !stop_signal() &&
           bank_transfer(&trial->banks[mode], account, amount ?: AMOUNT_MAX, flags, commit_us);
}

/* Once round the trail and twice through the accounts, so that no page is timed on its first use. */
static bool warm_up(struct trial *trial, enum commit_mode mode)
{
    for (uint32_t i = 0; i < 2 * trial->settings->accounts; i++)
        if (!transfer(trial, mode, customers_next(&trial->customers[mode], PATTERN_SEQUENTIAL), BESS_LAZY,
                      &(double){0}))
            return false;
    return succeeded(bess_flush(trial->banks[mode].db));
}

static bool time_transfers(struct trial *trial, enum commit_mode mode, enum pattern pattern, uint32_t run,
                           struct debit_credit_result *result)
{
    bess_db *db = trial->banks[mode].db;
    uint32_t count = turn_sizes[mode];
    if (!add_counts(db, -1, result->counts))
        return false;
    double start = clock_us(), last = start;
    for (uint32_t i = 0; i < count; i++) {
        if (!transfer(trial, mode, customers_next(&trial->customers[mode], pattern),
                      mode == COMMIT_LAZY ? BESS_LAZY : 0, &trial->commit_us[i]))
            return false;
        double now = clock_us();
        trial->transaction_us[i] = now - last;
        last = now;
    }
    if (!succeeded(bess_flush(db)))
        return false;
    struct samples *samples = &trial->samples[mode][pattern];
    samples->per_s[run] = count / (clock_us() - start) * 1e6;
    samples->transaction_us[run] = median(trial->transaction_us, count);
    samples->commit_us[run] = median(trial->commit_us, count);
    result->transactions += count;
    return add_counts(db, 1, result->counts);
}

static void summarize(struct samples *samples, uint32_t runs, struct debit_credit_result *result)
{
    result->per_s = median(samples->per_s, runs);
    result->transaction_us = median(samples->transaction_us, runs);
    result->commit_us = median(samples->commit_us, runs);
    for (enum bank_count i = 0; i < BANK_COUNTS; i++)
        result->counts[i] /= (double)result->transactions;
}

/* Round trips come straight after each turn of mirrored commits, so that both meet the same machine. */
static bool time_runs(struct trial *trial, struct debit_credit_results *results)
{
    uint32_t runs = trial->settings->runs, trips = 0;
    for (uint32_t run = 0; run < runs; run++) {
        if (!force_measure(&trial->forces_us[run]))
            return false;
        for (enum pattern pattern = 0; pattern < PATTERN_COUNT; pattern++) {
            for (enum commit_mode mode = 0; mode < COMMIT_MODE_COUNT; mode++)
                if (!time_transfers(trial, mode, pattern, run, &results->each[mode][pattern]))
                    return false;
            if (!sender_time_trips(&trial->sender, TRIP_BYTES, TRIPS_PER_TURN, &trial->trips_us[trips++]))
                return false;
        }
    }
    for (enum commit_mode mode = 0; mode < COMMIT_MODE_COUNT; mode++)
        for (enum pattern pattern = 0; pattern < PATTERN_COUNT; pattern++)
            summarize(&trial->samples[mode][pattern], runs, &results->each[mode][pattern]);
    results->round_trip_us = median(trial->trips_us, trips);
    results->force_us = median(trial->forces_us, runs);
    return true;
}

static bool run_banks(struct trial *trial, struct debit_credit_results *results)
{
    const struct settings *settings = trial->settings;
    char uri[URI_BYTES];
    bool ok = true;
    for (enum commit_mode mode = 0; ok && mode < COMMIT_MODE_COUNT; mode++) {
        trial->customers[mode] = (struct customers){.random = settings->seed, .accounts = settings->accounts};
        ok = bank_open(&trial->banks[mode], bank_uri(trial, mode, true, uri), settings->accounts) &&
             warm_up(trial, mode);
    }
    ok = ok && time_runs(trial, results);
    for (enum commit_mode mode = 0; mode < COMMIT_MODE_COUNT; mode++)
        ok = bank_close(&trial->banks[mode]) && ok &&
             bank_audit(&trial->banks[mode], bank_uri(trial, mode, false, uri));
    return ok;
}

bool debit_credit_measure(const struct settings *settings, struct debit_credit_results *results)
{
    *results = (struct debit_credit_results){0};
    struct trial *trial = calloc(1, sizeof *trial);
    if (!trial)
        return complain("out of memory");
    trial->settings = settings;
    bool ok = server_start(&trial->server, "banks", CLEAR) &&
              mirror_start(&trial->mirror, trial->mirror_address) && sender_start(&trial->sender) &&
              run_banks(trial, results);
    ok = sender_stop(&trial->sender) && ok;
    ok = daemon_stop(&trial->mirror) && ok;
    ok = server_stop(&trial->server) && ok;
    free(trial);
    return ok;
}
