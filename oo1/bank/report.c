#include "oo1/bank/debit_credit.h"
#include "oo1/host/json.h"

#include <bess/bess.h>

static const char *const mode_names[COMMIT_MODE_COUNT] = {"durable", "lazy", "mirrored"};
static const char *const pattern_names[PATTERN_COUNT] = {"sequential", "random", "localized"};

static json_t *json_result(const struct debit_credit_result *result, double round_trip_us)
{
    json_t *row =
        json_pack("{sI sf sf sf sf sf}", "transactions", (json_int_t)result->transactions,
                  "transactions_per_s", result->per_s, "transaction_us", result->transaction_us, "commit_us",
                  result->commit_us, "transaction_over_round_trip", result->transaction_us / round_trip_us,
                  "commit_over_round_trip", result->commit_us / round_trip_us);
    for (enum bank_count i = 0; i < BANK_COUNTS; i++)
        json_object_set_new(row, bank_count_names[i], json_real(result->counts[i]));
    return row;
}

static bool print_as_json(const struct settings *settings, const struct debit_credit_results *results)
{
    json_t *report = json_pack("{ss ss si si sI sf sf}", "benchmark", "debit-credit", "version", BESS_VERSION,
                               "runs", settings->runs, "accounts", settings->accounts, "cache_bytes",
                               (json_int_t)settings->cache_bytes, "log_force_us", results->force_us,
                               "round_trip_us", results->round_trip_us);
    for (enum commit_mode mode = 0; mode < COMMIT_MODE_COUNT; mode++) {
        json_t *rows = json_object();
        for (enum pattern i = 0; i < PATTERN_COUNT; i++)
            json_object_set_new(rows, pattern_names[i],
                                json_result(&results->each[mode][i], results->round_trip_us));
        json_object_set_new(report, mode_names[mode], rows);
    }
    return print_json(report);
}

static void print_mode(const struct debit_credit_results *results, enum commit_mode mode)
{
    printf("\n%-12s %10s %9s %9s %11s %9s %8s %7s %12s %13s\n", mode_names[mode], "a second", "whole us",
           "commit us", "commit/trip", "messages", "forces", "log B", "saved within", "saved between");
    for (enum pattern i = 0; i < PATTERN_COUNT; i++) {
        const struct debit_credit_result *row = &results->each[mode][i];
        printf("  %-10s %10.0f %9.2f %9.2f %11.2f %9.3f %8.3f %7.1f %12.1f %13.1f\n", pattern_names[i],
               row->per_s, row->transaction_us, row->commit_us, row->commit_us / results->round_trip_us,
               row->counts[COUNT_MESSAGES], row->counts[COUNT_FORCES], row->counts[COUNT_LOG_BYTES],
               row->counts[COUNT_SAVED_WITHIN], row->counts[COUNT_SAVED_BETWEEN]);
    }
}

bool debit_credit_report(const struct settings *settings, const struct debit_credit_results *results)
{
    if (settings->json)
        return print_as_json(settings, results);
    printf("Debit-credit on %u accounts, on loopback. Times are medians of %u interleaved runs.\n"
           "Counts are for each transaction. A bare log force takes %.1f us, and a bare TCP round trip %.2f "
           "us.\n",
           settings->accounts, settings->runs, results->force_us, results->round_trip_us);
    for (enum commit_mode mode = 0; mode < COMMIT_MODE_COUNT; mode++)
        print_mode(results, mode);
    puts("\nAfterwards the books balanced, and the trail had the last transfers.");
    return true;
}
