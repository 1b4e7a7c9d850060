/* A study as JSON, and back. */
#include "oo1/host/json.h"
#include "oo1/study/model.h"
#include "oo1/study/thesis.h"

#include <bess/bess.h>
#include <math.h>
#include <string.h>

static json_t *number_or_null(double value)
{
    return isfinite(value) ? json_real(value) : json_null();
}

static json_t *json_points(const struct study_results *results, const struct series *series)
{
    struct queues queues = model_together(results, series);
    json_t *points = json_array();
    for (uint32_t clients = 1; clients <= results->clients; clients++) {
        json_t *point = json_pack("{si}", "clients", clients);
        for (enum figure i = 0; i < FIGURE_COUNT; i++)
            json_object_set_new(point, figure_names[i], json_real(series->points[clients - 1][i]));
        json_object_set_new(point, "model_per_s", json_real(mva_throughput(&queues, clients)));
        json_array_append_new(points, point);
    }
    return points;
}

static json_t *json_apart(const struct queues *queues)
{
    json_t *loads = json_pack("{sf}", "client", queues->own_load * 1e6), *curve = json_array();
    for (uint32_t i = 0; i < queues->count; i++)
        json_object_set_new(loads, queues->stations[i].name, json_real(queues->stations[i].load * 1e6));
    for (size_t i = 0; i < MODEL_STEPS; i++)
        json_array_append_new(curve, json_pack("{si sf}", "clients", model_steps[i], "per_s",
                                               mva_throughput(queues, model_steps[i])));
    const struct station *bottleneck = mva_bottleneck(queues);
    return json_pack("{so ss? sf so so so}", "loads_us", loads, "bottleneck",
                     bottleneck ? bottleneck->name : NULL, "light_per_s_per_client",
                     mva_light_bound(queues, 1), "heavy_per_s", number_or_null(mva_heavy_bound(queues)),
                     "knee_clients", number_or_null(model_knee(queues)), "curve", curve);
}

static json_t *json_series(const struct study_results *results)
{
    json_t *all = json_array();
    for (uint32_t i = 0; i < results->series_count; i++) {
        const struct series *series = &results->series[i];
        struct queues apart = model_apart(results, series);
        json_array_append_new(all, json_pack("{ss ss ss so so}", "database", database_names[series->database],
                                             "traversal", traversal_names[series->traversal], "scheme",
                                             scheme_names[series->scheme], "points",
                                             json_points(results, series), "apart", json_apart(&apart)));
    }
    return all;
}

static json_t *json_thesis(const struct study_results *results)
{
    struct comparison rows[COMPARISONS_MAX];
    thesis_compare(results, rows);
    json_t *all = json_object();
    for (size_t i = 0; i < COMPARISONS_MAX; i++)
        json_object_set_new(all, rows[i].key,
                            json_pack("{sf so so}", "thesis", rows[i].thesis, "measured",
                                      number_or_null(rows[i].measured), "modelled",
                                      number_or_null(rows[i].modelled)));
    return all;
}

bool study_print_json(const struct study_results *results)
{
    return print_json(json_pack(
        "{ss ss si si si si si si sf sf si si so so}", "benchmark", "study", "version", BESS_VERSION, "parts",
        results->parts, "clients", results->clients, "runs", results->runs, "turn_ms", results->turn_ms,
        "cache_kib", results->cache_kib, "processors", results->processors, "force_us",
        results->disk.force_us, "disk_us_per_mib", results->disk.us_per_mib, "small_pages",
        results->module_pages[DATABASE_SMALL], "large_pages", results->module_pages[DATABASE_LARGE], "thesis",
        json_thesis(results), "series", json_series(results)));
}

/* The readers return the key that is missing or wrong, or NULL. */

static const char *read_name(const json_t *object, const char *key, const char *const *names, uint32_t count,
                             uint32_t *place)
{
    const char *word = json_string_value(json_object_get(object, key));
    *place = word ? name_find(names, count, word, strlen(word)) : count;
    return *place < count ? NULL : key;
}

static const char *read_series(const json_t *object, struct study_results *results)
{
    uint32_t database = 0, traversal = 0, scheme = 0;
    const char *wrong = read_name(object, "database", database_names, DATABASE_COUNT, &database);
    wrong = wrong ?: read_name(object, "traversal", traversal_names, TRAVERSAL_COUNT, &traversal);
    wrong = wrong ?: read_name(object, "scheme", scheme_names, SCHEME_COUNT, &scheme);
    if (wrong)
        return wrong;
    if (study_find(results, database, traversal, scheme)) /* which also bounds their number */
        return "series";
    const json_t *points = json_object_get(object, "points");
    if (json_array_size(points) != results->clients)
        return "points";
    struct series *series = &results->series[results->series_count++];
    *series = (struct series){.database = database, .traversal = traversal, .scheme = scheme};
    for (uint32_t i = 0; i < results->clients; i++)
        for (enum figure figure = 0; !wrong && figure < FIGURE_COUNT; figure++)
            wrong = read_figure(json_array_get(points, i), figure_names[figure], figure >= FIGURE_MESSAGES,
                                &series->points[i][figure]);
    return wrong;
}

static const char *read_counts(const json_t *report, struct study_results *results)
{
    const struct {
        const char *key;
        uint32_t *value;
        json_int_t least, most;
    } counts[] = {
        {"parts", &results->parts, 1, INT32_MAX},
        {"clients", &results->clients, 1, CLIENTS_MAX},
        {"runs", &results->runs, 1, RUNS_MAX},
        {"turn_ms", &results->turn_ms, 0, INT32_MAX},
        {"cache_kib", &results->cache_kib, 1, INT32_MAX},
        {"processors", &results->processors, 1, INT32_MAX},
        {"small_pages", &results->module_pages[DATABASE_SMALL], 0, INT32_MAX},
        {"large_pages", &results->module_pages[DATABASE_LARGE], 0, INT32_MAX},
    };
    for (size_t i = 0; i < sizeof counts / sizeof *counts; i++) {
        const json_t *number = json_object_get(report, counts[i].key);
        json_int_t value = json_integer_value(number);
        if (!json_is_integer(number) || value < counts[i].least || value > counts[i].most)
            return counts[i].key;
        *counts[i].value = (uint32_t)value;
    }
    return NULL;
}

static const char *read_study(const json_t *report, struct study_results *results)
{
    const json_t *series = json_object_get(report, "series");
    const char *wrong = read_name(report, "benchmark", (const char *[]){"study"}, 1, &(uint32_t){0});
    wrong = wrong ?: read_counts(report, results);
    wrong = wrong ?: read_figure(report, "force_us", true, &results->disk.force_us);
    wrong = wrong ?: read_figure(report, "disk_us_per_mib", true, &results->disk.us_per_mib);
    for (size_t i = 0; !wrong && i < json_array_size(series); i++)
        wrong = read_series(json_array_get(series, i), results);
    return wrong || results->series_count ? wrong : "series";
}

bool study_load(const char *path, struct study_results *results)
{
    json_t *report = read_json(path);
    if (!report)
        return false;
    *results = (struct study_results){0};
    const char *wrong = read_study(report, results);
    json_decref(report);
    return !wrong || complain("\"%s\" is not a saved study: \"%s\" is missing or wrong; make one with "
                              "bess-oo1 study --json",
                              path, wrong);
}
