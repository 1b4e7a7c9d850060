#include "oo1/study/model.h"
#include "oo1/study/thesis.h"

#include <math.h>
#include <stdio.h>

static void print_points(const struct study_results *results, const struct series *series)
{
    for (uint32_t clients = 1; clients <= results->clients; clients++) {
        const double *point = series->points[clients - 1];
        double others_percent = point[FIGURE_OTHER_CPU_US] * point[FIGURE_PER_S] / 1e4 / results->processors;
        printf("  %-11s %7u %11.3f %9.1f %+6.0f%% %6.0f%% %9.2f %11.0f %10.0f %10.0f %10.1f\n",
               clients == 1 ? scheme_names[series->scheme] : "", clients, point[FIGURE_RESPONSE_US] / 1e3,
               point[FIGURE_PER_S], 100 * model_error(results, series, clients), fmin(others_percent, 100),
               point[FIGURE_MESSAGES], point[FIGURE_SHIPPED_BYTES], point[FIGURE_LOG_BYTES],
               point[FIGURE_LOG_SENT_BYTES], point[FIGURE_SERVER_CPU_US]);
    }
}

static void print_measured(const struct study_results *results)
{
    const struct series *last = NULL;
    for (uint32_t i = 0; i < results->series_count; i++) {
        const struct series *series = &results->series[i];
        if (!last || last->database != series->database || last->traversal != series->traversal)
            printf("\n%s, %s database\n  %-11s %7s %11s %9s %7s %7s %9s %11s %10s %10s %10s\n",
                   traversal_names[series->traversal], database_names[series->database], "scheme", "clients",
                   "response ms", "a second", "model", "others", "messages", "shipped B", "log B",
                   "log sent B", "server us");
        print_points(results, series);
        last = series;
    }
}

static void print_cell(double value)
{
    if (isfinite(value))
        printf(" %12.1f", value);
    else
        printf(" %12s", "-");
}

static void print_thesis(const struct study_results *results)
{
    struct comparison rows[COMPARISONS_MAX];
    thesis_compare(results, rows);
    printf("\n%-42s %12s %12s %12s\n", "beside the thesis", "thesis", "measured", "model, apart");
    for (size_t i = 0; i < COMPARISONS_MAX; i++) {
        printf("  %-40s", rows[i].label);
        print_cell(rows[i].thesis);
        print_cell(rows[i].measured);
        print_cell(rows[i].modelled);
        putchar('\n');
    }
}

static void print_model(const struct study_results *results)
{
    printf("\n%-29s %12s %12s %12s %12s %12s %12s  %s\n", "model, apart: a second", "1 client", "10", "100",
           "1000", "heavy load", "knee", "bottleneck");
    for (uint32_t i = 0; i < results->series_count; i++) {
        const struct series *series = &results->series[i];
        struct queues queues = model_apart(results, series);
        const struct station *bottleneck = mva_bottleneck(&queues);
        printf("  %-5s %-13s %-7s", database_names[series->database], traversal_names[series->traversal],
               scheme_names[series->scheme]);
        for (uint32_t clients = 1; clients <= MODEL_CLIENTS_MAX; clients *= 10)
            print_cell(mva_throughput(&queues, clients));
        print_cell(mva_heavy_bound(&queues));
        print_cell(model_knee(&queues));
        printf("  %s\n", bottleneck ? bottleneck->name : "none");
    }
}

bool study_report(const struct settings *settings, const struct study_results *results)
{
    if (settings->json)
        return study_print_json(results);
    printf("The thesis's study on loopback: %u parts in a small module, and %u KiB of client cache.\n"
           "Times are medians of %u runs, or %u on the large database.\n"
           "Messages, bytes and the server's processor time are for each transaction.\n"
           "All share %u processors and one disk, so the counts are what carries over to other machines.\n"
           "A force waits %.0f us for the disk, and %.0f us more for each MiB.\n"
           "\"model\" is how far the queueing model of this machine is above the measured throughput.\n"
           "\"others\" is the share of the processors that went to anything else meanwhile.\n",
           results->parts, results->cache_kib, results->runs, runs_on(DATABASE_LARGE, results->runs),
           results->processors, results->disk.force_us, results->disk.us_per_mib);
    print_measured(results);
    print_thesis(results);
    print_model(results);
    printf("\nLeads are in throughput, at %u clients; the thesis's are at 6. \"apart\" gives each client a "
           "machine,\n"
           "on a network of %d Gbit/s. The knee is the number of clients at which the two asymptotes meet.\n",
           results->clients, LINK_GBIT_PER_S);
    return true;
}
