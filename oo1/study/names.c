#include "oo1/host/host.h"
#include "oo1/study/study.h"

#include <string.h>

const char *const database_names[DATABASE_COUNT] = {"small", "large"};
const char *const traversal_names[TRAVERSAL_COUNT] = {"UpdateOne", "UpdateAll", "UpdateRepeat"};
const char *const scheme_names[SCHEME_COUNT] = {"SL-RCB", "SL-WCB", "CL-RCB", "CL-WCB", "mirror"};
const char *const figure_names[FIGURE_COUNT] = {
    [FIGURE_TRANSACTIONS] = "transactions",     [FIGURE_RESPONSE_US] = "response_us",
    [FIGURE_PER_S] = "transactions_per_s",      [FIGURE_MESSAGES] = "messages",
    [FIGURE_SHIPPED_BYTES] = "shipped_bytes",   [FIGURE_LOG_BYTES] = "log_bytes",
    [FIGURE_LOG_SENT_BYTES] = "log_sent_bytes", [FIGURE_EVICTIONS] = "evictions",
    [FIGURE_CALLBACKS] = "callbacks",           [FIGURE_CLIENT_CPU_US] = "client_cpu_us",
    [FIGURE_SERVER_CPU_US] = "server_cpu_us",   [FIGURE_MIRROR_CPU_US] = "mirror_cpu_us",
    [FIGURE_OTHER_CPU_US] = "other_cpu_us",     [FIGURE_SERVER_WRITTEN_BYTES] = "server_written_bytes",
};

/* A choice has a byte for each kind, and in it a bit for each name. */
enum kind { KIND_DATABASE, KIND_TRAVERSAL, KIND_SCHEME, KIND_COUNT };

static const struct {
    const char *const *names;
    uint32_t count;
} kinds[KIND_COUNT] = {
    {database_names, DATABASE_COUNT}, {traversal_names, TRAVERSAL_COUNT}, {scheme_names, SCHEME_COUNT}};

uint32_t name_find(const char *const *names, uint32_t count, const char *word, size_t size)
{
    uint32_t i = 0;
    while (i < count && (strlen(names[i]) != size || strncasecmp(names[i], word, size) != 0))
        i++;
    return i;
}

static bool select_word(const char *word, size_t size, uint32_t *only)
{
    for (enum kind kind = 0; kind < KIND_COUNT; kind++) {
        uint32_t place = name_find(kinds[kind].names, kinds[kind].count, word, size);
        if (place < kinds[kind].count) {
            *only |= 1U << (8 * kind + place);
            return true;
        }
    }
    return complain("--only knows no \"%.*s\"; it takes small, large, UpdateOne, UpdateAll, UpdateRepeat, "
                    "SL-RCB, SL-WCB, CL-RCB, CL-WCB and mirror",
                    (int)size, word);
}

bool study_select(const char *list, uint32_t *only)
{
    for (size_t size;; list += size + 1) {
        size = strcspn(list, ",");
        if (!select_word(list, size, only))
            return false;
        if (!list[size])
            return true;
    }
}

static bool is_chosen(uint32_t only, enum kind kind, uint32_t place)
{
    uint32_t named = only >> 8 * kind & 0xff;
    return !named || named >> place & 1;
}

void study_plan(uint32_t only, struct study_results *results)
{
    results->series_count = 0;
    for (enum database database = 0; database < DATABASE_COUNT; database++)
        for (enum traversal traversal = 0; traversal < TRAVERSAL_COUNT; traversal++)
            for (enum scheme scheme = 0; scheme < SCHEME_COUNT; scheme++)
                if (is_chosen(only, KIND_DATABASE, database) && is_chosen(only, KIND_TRAVERSAL, traversal) &&
                    is_chosen(only, KIND_SCHEME, scheme))
                    results->series[results->series_count++] =
                        (struct series){.database = database, .traversal = traversal, .scheme = scheme};
}

const struct series *study_find(const struct study_results *results, enum database database,
                                enum traversal traversal, enum scheme scheme)
{
    for (uint32_t i = 0; i < results->series_count; i++) {
        const struct series *series = &results->series[i];
        if (series->database == database && series->traversal == traversal && series->scheme == scheme)
            return series;
    }
    return NULL;
}
