#include "oo1/host/figures.h"
#include "oo1/speed/speed.h"

#include <bess/bess.h>
#include <inttypes.h>

enum { COLUMN_WIDTH = 9 };

static const char legend[] =
    "new       the median of several rounds, each from no files at all\n"
    "cold      the first run after reopening, with the store's files dropped from the kernel's cache;\n"
    "          for the two rows that include opening, the median of several\n"
    "warm      OO1's warm: the median of the later runs, on fresh parts, some still to be fetched\n"
    "cached    on fresh parts, after a scan has read them all: the median of many, the stores taking turns\n"
    "repeated  likewise, but each turn stays on the same parts, so they are in the processor's caches too\n"
    "\n"
    "peer/bess takes the fastest peer in each row, and lmdb/bess the fastest LMDB; above 1, BeSS is faster.\n"
    "The heap keeps nothing. A bare log force uses no store, and is the limit for a small durable commit.\n";

static double ratio(const struct speed_results *results, const struct speed_row *row, const char *over,
                    const char *under)
{
    return figure_ratio(stores_fastest(results->kinds, row->us, over),
                        stores_fastest(results->kinds, row->us, under));
}

static double bess_over_force(const struct speed_results *results, const struct speed_row *row)
{
    return figure_ratio(stores_fastest(results->kinds, row->us, "bess"), row->force_us);
}

static void print_row(const struct speed_results *results, const struct speed_row *row)
{
    printf("%-21s %-8s", row->measure, row->state);
    for (size_t i = 0; i < results->store_count; i++)
        print_figure(store_width(results->kinds[i], COLUMN_WIDTH), row->us[i]);
    print_figure(10, ratio(results, row, NULL, "bess"));
    print_figure(10, ratio(results, row, "lmdb", "bess"));
    print_figure(10, ratio(results, row, "bess", "heap"));
    putchar('\n');
}

static void print_forces(const struct speed_results *results)
{
    printf("\n%-30s %10s %10s\n", "in the same rounds as", "bare force", "bess/force");
    for (const struct speed_row *row = results->rows; row < results->rows + results->row_count; row++) {
        if (row->force_us < 0)
            continue;
        printf("%-21s %-8s", row->measure, row->state);
        print_figure(10, row->force_us);
        print_figure(10, bess_over_force(results, row));
        putchar('\n');
    }
}

static void print_table(const struct settings *settings, const struct speed_results *results)
{
    printf("OO1 on %u parts: %u runs, seed %" PRIu64 ", BeSS's cache %g MiB. Microseconds a transaction.\n\n",
           settings->parts, settings->runs, settings->seed, (double)settings->cache_bytes / (1 << 20));
    printf("%-30s", "");
    for (size_t i = 0; i < results->store_count; i++)
        printf(" %*s", store_width(results->kinds[i], COLUMN_WIDTH), results->kinds[i]->name);
    printf(" %10s %10s %10s\n", "peer/bess", "lmdb/bess", "bess/heap");
    for (size_t i = 0; i < results->row_count; i++)
        print_row(results, &results->rows[i]);
    print_forces(results);
    printf("\n%s", legend);
    printf("All stores gave the same answers, and held the same %" PRIu64 " parts after reopening.\n",
           results->audit.visits);
}

static json_t *json_row(const struct speed_results *results, const struct speed_row *row)
{
    json_t *times = json_object();
    for (size_t i = 0; i < results->store_count; i++)
        json_object_set_new(times, results->kinds[i]->name, json_figure(row->us[i]));
    return json_pack("{ss ss so so so so so so}", "measure", row->measure, "state", row->state, "us", times,
                     "peer_over_bess", json_figure(ratio(results, row, NULL, "bess")), "lmdb_over_bess",
                     json_figure(ratio(results, row, "lmdb", "bess")), "bess_over_heap",
                     json_figure(ratio(results, row, "bess", "heap")), "log_force_us",
                     json_figure(row->force_us), "bess_over_force",
                     json_figure(bess_over_force(results, row)));
}

static json_t *json_report(const struct settings *settings, const struct speed_results *results)
{
    json_t *rows = json_array();
    for (size_t i = 0; i < results->row_count; i++)
        json_array_append_new(rows, json_row(results, &results->rows[i]));
    return json_pack("{ss ss sI sI sI sI so sI so}", "benchmark", "oo1", "version", BESS_VERSION, "parts",
                     (json_int_t)settings->parts, "runs", (json_int_t)settings->runs, "seed",
                     (json_int_t)settings->seed, "cache_bytes", (json_int_t)settings->cache_bytes, "rows",
                     rows, "final_parts", (json_int_t)results->audit.visits, "final_hash",
                     json_sprintf("%016" PRIx64, results->audit.sum));
}

bool speed_report(const struct settings *settings, const struct speed_results *results)
{
    if (settings->json)
        return print_json(json_report(settings, results));
    print_table(settings, results);
    return true;
}
