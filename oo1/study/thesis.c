#include "oo1/study/thesis.h"

#include "oo1/study/model.h"

#include <math.h>

static const struct {
    const char *key, *label;
    double thesis;
} logs[TRAVERSAL_COUNT] = {
    {"update_one_log_bytes", "UpdateOne, bytes of log", 84},
    {"update_all_log_bytes", "UpdateAll, bytes of log", 388 * 1024},
    {"update_repeat_log_bytes", "UpdateRepeat, bytes of log", 4 * 388 * 1024},
};

static const struct lead {
    const char *key, *label;
    enum database database;
    enum traversal traversal;
    enum scheme ahead, behind;
    double thesis;
} leads[] = {
    {"update_one_lead_percent", "UpdateOne, CL-WCB over SL-WCB, %", DATABASE_SMALL, UPDATE_ONE, CL_WCB,
     SL_WCB, 11.5},
    {"update_all_lead_percent", "UpdateAll, CL-WCB over SL-WCB, %", DATABASE_SMALL, UPDATE_ALL, CL_WCB,
     SL_WCB, 17},
    {"update_repeat_lead_percent", "UpdateRepeat, CL-WCB over SL-WCB, %", DATABASE_SMALL, UPDATE_REPEAT,
     CL_WCB, SL_WCB, 96},
    {"update_one_rcb_lead_percent", "UpdateOne, CL-RCB over SL-RCB, %", DATABASE_SMALL, UPDATE_ONE, CL_RCB,
     SL_RCB, 11.2},
    {"large_update_all_lead_percent", "large UpdateAll, CL-WCB over SL-WCB, %", DATABASE_LARGE, UPDATE_ALL,
     CL_WCB, SL_WCB, 13},
};

_Static_assert(1 + TRAVERSAL_COUNT + sizeof leads / sizeof *leads == COMPARISONS_MAX, "every row is filled");

static struct comparison compare_lead(const struct study_results *results, const struct lead *lead)
{
    struct comparison row = {lead->key, lead->label, lead->thesis, NAN, NAN};
    const struct series *ahead = study_find(results, lead->database, lead->traversal, lead->ahead),
                        *behind = study_find(results, lead->database, lead->traversal, lead->behind);
    if (!ahead || !behind)
        return row;
    uint32_t clients = results->clients;
    struct queues faster = model_apart(results, ahead), slower = model_apart(results, behind);
    row.measured =
        100 * (ahead->points[clients - 1][FIGURE_PER_S] / behind->points[clients - 1][FIGURE_PER_S] - 1);
    row.modelled = 100 * (mva_throughput(&faster, clients) / mva_throughput(&slower, clients) - 1);
    return row;
}

void thesis_compare(const struct study_results *results, struct comparison rows[COMPARISONS_MAX])
{
    double pages = results->module_pages[DATABASE_SMALL];
    *rows++ = (struct comparison){"update_all_pages", "UpdateAll, pages changed", 625,
                                  pages > 0 ? pages : NAN, NAN};
    for (enum traversal i = 0; i < TRAVERSAL_COUNT; i++) {
        const struct series *series = study_find(results, DATABASE_SMALL, i, CL_WCB);
        *rows++ = (struct comparison){logs[i].key, logs[i].label, logs[i].thesis,
                                      series ? series->points[0][FIGURE_LOG_BYTES] : NAN, NAN};
    }
    for (size_t i = 0; i < sizeof leads / sizeof *leads; i++)
        *rows++ = compare_lead(results, &leads[i]);
}
