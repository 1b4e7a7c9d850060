/* bess-oo1: the OO1 benchmark of Cattell and Skeen, and its relatives. docs/man/bess-oo1.1 has the method.
 *
 *   workload/  the schema, and the parts and transactions drawn from a seed
 *   stores/    BeSS and its peers, behind one table of functions
 *   speed/     OO1 and the update measures
 *   transfers/ debit-credit on the same stores
 *   scale/     the same work at three sizes, with a kill and recovery
 *   memory/    resident memory under a small cache
 *   network/   commits, fetches and many nodes through a page server
 *   node/      traversals and group commit through a node server
 *   study/     the thesis's study of logging schemes, and its queueing model
 *   charts/    that study, and the stores beside LMDB, as SVG
 *   bank/      RVM's debit-credit
 *   large/     a large object beside a plain file
 *   host/      messages, the clock, the scratch folder */
#include "oo1/bank/debit_credit.h"
#include "oo1/charts/charts.h"
#include "oo1/host/host.h"
#include "oo1/host/workspace.h"
#include "oo1/large/large.h"
#include "oo1/memory/memory.h"
#include "oo1/network/network.h"
#include "oo1/node/node.h"
#include "oo1/scale/scale.h"
#include "oo1/speed/speed.h"
#include "oo1/study/study.h"
#include "oo1/transfers/transfers.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>

union results {
    struct speed_results speed;
    struct memory_results memory;
    struct network_results network;
    struct node_results node;
    struct study_results study;
    struct debit_credit_results bank;
    struct large_results large;
    struct transfers_results transfers;
    struct scale_results scale;
};

static bool measure(const struct settings *settings, union results *results)
{
    static const struct store_kind *stores[STORES_MAX + 1];
    if (settings->stores && !stores_select(settings->stores, stores))
        return false;
    switch (settings->benchmark) {
    case BENCHMARK_MEMORY:
        return memory_measure(settings, stores, &results->memory);
    case BENCHMARK_NETWORK:
        return network_measure(settings, &results->network);
    case BENCHMARK_NODE:
        return node_measure(settings, &results->node);
    case BENCHMARK_STUDY:
        return study_measure(settings, &results->study);
    case BENCHMARK_BANK:
        return debit_credit_measure(settings, &results->bank);
    case BENCHMARK_LARGE:
        return large_measure(settings, &results->large);
    case BENCHMARK_TRANSFERS:
        return transfers_measure(settings, stores, &results->transfers);
    case BENCHMARK_SCALE:
        return scale_measure(settings, stores, &results->scale);
    default:
        return speed_measure(settings, stores, &results->speed);
    }
}

static bool report(const struct settings *settings, const union results *results)
{
    switch (settings->benchmark) {
    case BENCHMARK_MEMORY:
        return memory_report(settings, &results->memory);
    case BENCHMARK_NETWORK:
        return network_report(settings, &results->network);
    case BENCHMARK_NODE:
        return node_report(settings, &results->node);
    case BENCHMARK_STUDY:
        return study_report(settings, &results->study);
    case BENCHMARK_BANK:
        return debit_credit_report(settings, &results->bank);
    case BENCHMARK_LARGE:
        return large_report(settings, &results->large);
    case BENCHMARK_TRANSFERS:
        return transfers_report(settings, &results->transfers);
    case BENCHMARK_SCALE:
        return scale_report(settings, &results->scale);
    default:
        return speed_report(settings, &results->speed);
    }
}

static bool run_benchmark(const struct settings *settings)
{
    static union results results;
    if (settings->benchmark == BENCHMARK_CHARTS)
        return charts_draw(settings);
    if (settings->from_count)
        return study_load(settings->from[0], &results.study) && report(settings, &results);

    struct workspace workspace;
    stop_signals_catch();
    if (!workspace_enter(&workspace, settings->dir))
        return false;
    bool ok = measure(settings, &results);

    /* Before printing, so that a closed pipe leaves nothing behind. */
    bool removed = workspace_remove(&workspace);
    if (stop_signal())
        raise(stop_signal());
    return ok && report(settings, &results) && removed;
}

int main(int count, char **arguments)
{
    struct settings settings;
    if (!settings_parse(&settings, count, arguments))
        return 2;
    if (settings.help)
        fputs(settings_usage, stdout);
    else if (!run_benchmark(&settings))
        return 1;
    if (fflush(stdout) != 0 || ferror(stdout)) {
        print_message("could not write to standard output: %s", strerror(errno));
        return 1;
    }
    return 0;
}
