#include "oo1/host/figures.h"
#include "oo1/transfers/transfers.h"

#include <bess/bess.h>
#include <inttypes.h>

static const char legend[] =
    "mean     the median of the turns' means, so with checkpoints and all other upkeep\n"
    "median   and 99.9%: of single transfers\n"
    "speed    LMDB's mean, in its fastest set-up, over this store's\n"
    "forces   the median over that of bare log forces, which take their turn with the stores\n"
    "written  bytes that reached the device during the store's turns, for each transfer, whoever wrote them\n"
    "\n"
    "bess uses plain pointers, and declared is BeSS with bess_write. The heap keeps nothing.\n";

static double speed_of(const struct transfers_results *results, size_t store)
{
    return figure_ratio(stores_fastest(results->kinds, results->us, "lmdb"), results->us[store]);
}

static double forces_of(const struct transfers_results *results, size_t store)
{
    return figure_ratio(results->median_us[store], results->force_us);
}

static void print_table(const struct settings *settings, const struct transfers_results *results)
{
    printf("Debit-credit on %u random accounts: %" PRIu64 " %s transfers, seed %" PRIu64
           ". Microseconds each.\n\n",
           settings->accounts, results->count, settings->lazy ? "lazy" : "durable", settings->seed);
    printf("%-14s %9s %9s %9s %9s %9s %9s %9s\n", "", "mean", "median", "99.9%", "speed", "forces", "written",
           "disk MiB");
    for (size_t i = 0; results->kinds[i]; i++) {
        const double figures[] = {results->us[i],
                                  results->median_us[i],
                                  results->rare_us[i],
                                  speed_of(results, i),
                                  forces_of(results, i),
                                  results->written_bytes[i],
                                  (double)results->disk_bytes[i] / (1 << 20)};
        printf("%-14s", results->kinds[i]->name);
        for (size_t k = 0; k < sizeof figures / sizeof *figures; k++)
            print_figure(9, figures[k]);
        putchar('\n');
    }
    printf("%-24s", "bare log force");
    print_figure(9, results->force_us);
    printf("\n\n%sAll stores gave the same answers, and held the same books after reopening.\n", legend);
}

bool transfers_report(const struct settings *settings, const struct transfers_results *results)
{
    if (!settings->json) {
        print_table(settings, results);
        return true;
    }
    json_t *stores = json_object();
    for (size_t i = 0; results->kinds[i]; i++)
        json_object_set_new(stores, results->kinds[i]->name,
                            json_pack("{sf so so so so so so sI}", "us", results->us[i], "median_us",
                                      json_figure(results->median_us[i]), "p999_us",
                                      json_figure(results->rare_us[i]), "lmdb_over_this",
                                      json_figure(speed_of(results, i)), "mean_over_force",
                                      json_figure(figure_ratio(results->us[i], results->force_us)),
                                      "median_over_force", json_figure(forces_of(results, i)),
                                      "written_bytes", json_figure(results->written_bytes[i]), "disk_bytes",
                                      (json_int_t)results->disk_bytes[i]));
    return print_json(json_pack("{ss ss sI sI sI sb so so}", "benchmark", "transfers", "version",
                                BESS_VERSION, "accounts", (json_int_t)settings->accounts, "transfers",
                                (json_int_t)results->count, "seed", (json_int_t)settings->seed, "lazy",
                                settings->lazy, "log_force_us", json_figure(results->force_us), "stores",
                                stores));
}
