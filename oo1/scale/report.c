#include "oo1/host/figures.h"
#include "oo1/memory/gauge.h"
#include "oo1/scale/scale.h"

#include <bess/bess.h>
#include <inttypes.h>

enum { LABEL_WIDTH = 36, COLUMN_WIDTH = 10 };

static const char legend[] =
    "bess has a cache that holds the database, and bess-tenth one of a tenth of the parts' bytes.\n"
    "LMDB has no cache to bound, and the kernel's is not limited for any store.\n"
    "The ratios take the least of LMDB's figures; above 1, BeSS is faster or smaller.\n"
    "All stores gave the same answers, and held the same parts after a kill and recovery.\n";

static const struct {
    const char *key, *label;
} names[SCALE_FIGURES] = {
    [SCALE_LOAD_NS] = {"load_ns", "create, load, close: ns a part"},
    [SCALE_LOOKUP_NS] = {"lookup_ns", "lookup: ns a part"},
    [SCALE_TRAVERSE_NS] = {"traversal_ns", "traversal: ns a visit"},
    [SCALE_UPDATE_ONE_US] = {"update_one_us", "update one part: us"},
    [SCALE_UPDATE_ALL_NS] = {"update_all_ns", "update every part: ns a part"},
    [SCALE_INSERT_NS] = {"insert_ns", "insert: ns a part"},
    [SCALE_OPEN_US] = {"open_us", "open after a close: us"},
    [SCALE_RECOVER_US] = {"recover_us", "open after a kill: us"},
    [SCALE_LOAD_USED_MIB] = {"load_true_use_mib", "peak true use in the load: MiB"},
    [SCALE_WORK_USED_MIB] = {"work_true_use_mib", "peak true use in the work: MiB"},
    [SCALE_WORK_RESIDENT_MIB] = {"work_resident_mib", "peak resident in the work: MiB"},
    [SCALE_LOADED_DISK_MIB] = {"loaded_disk_mib", "disk, closed after the load: MiB"},
    [SCALE_WORKED_DISK_MIB] = {"worked_disk_mib", "disk, closed after the work: MiB"},
    [SCALE_WRITTEN_BYTES] = {"written_bytes", "written for a small commit: bytes"},
};

static double lmdb_over(const struct scale_results *results, const double *figures, size_t store)
{
    return figure_ratio(stores_fastest(results->kinds, figures, "lmdb"), figures[store]);
}

static void print_head(const struct scale_results *results)
{
    printf("%*s", LABEL_WIDTH, "");
    for (size_t i = 0; i < results->store_count; i++)
        printf(" %*s", store_width(results->kinds[i], COLUMN_WIDTH), results->kinds[i]->name);
}

static void print_figures(const struct scale_results *results, enum scale_figure figure,
                          const double *figures)
{
    printf("%-*s", LABEL_WIDTH, names[figure].label);
    for (size_t i = 0; i < results->store_count; i++)
        print_figure(store_width(results->kinds[i], COLUMN_WIDTH), figures[i]);
}

static void print_size(const struct scale_results *results, const struct scale_size *size)
{
    printf("\n%u parts, caches of %.2f and %.2f MiB, %u round%s\n", size->parts,
           mebibytes(size->whole_cache_bytes), mebibytes(size->tenth_cache_bytes), size->rounds,
           size->rounds > 1 ? "s" : "");
    print_head(results);
    printf(" %*s %*s\n", COLUMN_WIDTH, "lmdb/bess", COLUMN_WIDTH, "lmdb/tenth");
    for (enum scale_figure figure = 0; figure < SCALE_FIGURES; figure++) {
        print_figures(results, figure, size->figures[figure]);
        print_figure(COLUMN_WIDTH, lmdb_over(results, size->figures[figure], SCALE_WHOLE));
        print_figure(COLUMN_WIDTH, lmdb_over(results, size->figures[figure], SCALE_TENTH));
        putchar('\n');
    }
}

static void print_growth(const struct scale_results *results)
{
    const struct scale_size *least = &results->sizes[0], *most = &results->sizes[SCALE_SIZES - 1];
    printf("\nEach figure at %u parts over that at %u\n", most->parts, least->parts);
    print_head(results);
    putchar('\n');
    for (enum scale_figure figure = 0; figure < SCALE_FIGURES; figure++) {
        double growth[STORES_MAX] = {0};
        for (size_t i = 0; i < results->store_count; i++)
            growth[i] = figure_ratio(most->figures[figure][i], least->figures[figure][i]);
        print_figures(results, figure, growth);
        putchar('\n');
    }
}

static json_t *json_size(const struct scale_results *results, const struct scale_size *size)
{
    json_t *all = json_object();
    for (enum scale_figure figure = 0; figure < SCALE_FIGURES; figure++) {
        const double *figures = size->figures[figure];
        json_t *row = json_object();
        for (size_t i = 0; i < results->store_count; i++)
            json_object_set_new(row, results->kinds[i]->name, json_figure(figures[i]));
        json_object_set_new(row, "lmdb_over_bess", json_figure(lmdb_over(results, figures, SCALE_WHOLE)));
        json_object_set_new(row, "lmdb_over_tenth", json_figure(lmdb_over(results, figures, SCALE_TENTH)));
        json_object_set_new(all, names[figure].key, row);
    }
    return json_pack("{sI sI sI sI sI so}", "parts", (json_int_t)size->parts, "rounds",
                     (json_int_t)size->rounds, "cache_bytes", (json_int_t)size->whole_cache_bytes,
                     "tenth_cache_bytes", (json_int_t)size->tenth_cache_bytes, "recovered_parts",
                     (json_int_t)size->audit.visits, "figures", all);
}

bool scale_report(const struct settings *settings, const struct scale_results *results)
{
    if (settings->json) {
        json_t *sizes = json_array();
        for (size_t i = 0; i < SCALE_SIZES; i++)
            json_array_append_new(sizes, json_size(results, &results->sizes[i]));
        return print_json(json_pack("{ss ss sI sI so}", "benchmark", "scale", "version", BESS_VERSION, "runs",
                                    (json_int_t)settings->runs, "seed", (json_int_t)settings->seed, "sizes",
                                    sizes));
    }
    printf("OO1 at three sizes: %u runs, seed %" PRIu64 ".\n", settings->runs, settings->seed);
    for (size_t i = 0; i < SCALE_SIZES; i++)
        print_size(results, &results->sizes[i]);
    print_growth(results);
    printf("\n%s", legend);
    return true;
}
