#include "oo1/study/study.h"

#include "oo1/host/host.h"
#include "oo1/host/usage.h"
#include "oo1/network/server.h"
#include "oo1/speed/median.h"
#include "oo1/study/client.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

enum {
    LARGE_OVER_SMALL = 10,
    LONE_TURN_FACTOR = 3, /* the model rests on the lone client's costs, some of which come seldom */
};

/* One database, and the processes around it. */
struct site {
    const struct settings *settings;
    enum database database;
    struct server server;
    struct child mirror, clients[CLIENTS_MAX];
    char mirror_address[ADDRESS_BYTES];
    uint64_t commits[CLIENTS_MAX][TRAVERSAL_COUNT];
};

static struct module module_of(const struct site *site, uint32_t client)
{
    return (struct module){client,
                           site->settings->parts * (site->database == DATABASE_LARGE ? LARGE_OVER_SMALL : 1)};
}

static const char *client_uri(const struct site *site, enum scheme scheme, uint32_t client,
                              char uri[URI_BYTES])
{
    char home[ADDRESS_BYTES + 16] = "";
    if (logs_at_client(scheme))
        snprintf(home, sizeof home, "&log=%s.log%u", database_names[site->database], client);
    else if (!logs_at_server(scheme))
        snprintf(home, sizeof home, "&mirror=%s", site->mirror_address);
    snprintf(uri, URI_BYTES, "bess://%s/" SERVED_NAME "?wait=60s&cache=%" PRIu64 "&callback=%s%s",
             site->server.address, site->settings->cache_bytes,
             scheme == SL_RCB || scheme == CL_RCB ? "read" : "write", home);
    return uri;
}

static bool read_daemons(const struct site *site, double meters[FIGURE_COUNT])
{
    meters[FIGURE_SERVER_WRITTEN_BYTES] = disk_written_bytes(site->server.child.pid);
    meters[FIGURE_OTHER_CPU_US] = machine_busy_us();
    return processor_us(site->server.child.pid, &meters[FIGURE_SERVER_CPU_US]) &&
           (!site->mirror.pid || processor_us(site->mirror.pid, &meters[FIGURE_MIRROR_CPU_US]));
}

/* The first `count` clients work at once. Gives sums over all their transactions, and the throughput. */
static bool take_turn(struct site *site, enum traversal traversal, uint32_t count, double sums[FIGURE_COUNT])
{
    double before[FIGURE_COUNT] = {0}, after[FIGURE_COUNT] = {0};
    memset(sums, 0, FIGURE_COUNT * sizeof *sums);
    if (!read_daemons(site, before))
        return false;
    double start = clock_us(), turn_us = site->settings->turn_ms * 1e3 * (count == 1 ? LONE_TURN_FACTOR : 1);
    for (uint32_t i = 0; i < count; i++)
        if (!client_ask(&site->clients[i], traversal, start + turn_us))
            return false;
    for (uint32_t i = 0; i < count; i++) {
        double own[FIGURE_COUNT];
        if (!client_await(&site->clients[i], own))
            return false;
        site->commits[i][traversal] += (uint64_t)own[FIGURE_TRANSACTIONS];
        for (enum figure figure = 0; figure < FIGURE_COUNT; figure++)
            sums[figure] += own[figure];
    }
    sums[FIGURE_PER_S] = sums[FIGURE_TRANSACTIONS] / (clock_us() - start) * 1e6;
    if (!read_daemons(site, after))
        return false;
    for (enum figure figure = 0; figure < FIGURE_COUNT; figure++)
        sums[figure] += after[figure] - before[figure];
    sums[FIGURE_OTHER_CPU_US] -=
        sums[FIGURE_CLIENT_CPU_US] + sums[FIGURE_SERVER_CPU_US] + sums[FIGURE_MIRROR_CPU_US];
    return true;
}

/* Times are medians of the runs. Counts are means over all of them, so that rare work has its share. */
static bool measure_series(struct site *site, struct series *series)
{
    uint32_t clients = site->settings->clients, runs = runs_on(site->database, site->settings->runs);
    double sums[FIGURE_COUNT], responses[CLIENTS_MAX][RUNS_MAX], rates[CLIENTS_MAX][RUNS_MAX];
    if (!take_turn(site, series->traversal, clients, sums)) /* to fill the caches and take the locks */
        return false;
    for (uint32_t run = 0; run < runs; run++) {
        /* Downwards, so that the lone client is not charged for writing what a crowd left behind. */
        for (uint32_t i = clients; i-- > 0;) {
            if (!take_turn(site, series->traversal, i + 1, sums))
                return false;
            responses[i][run] = sums[FIGURE_RESPONSE_US] / sums[FIGURE_TRANSACTIONS];
            rates[i][run] = sums[FIGURE_PER_S];
            for (enum figure figure = 0; figure < FIGURE_COUNT; figure++)
                series->points[i][figure] += sums[figure];
        }
    }
    for (uint32_t i = 0; i < clients; i++) {
        double *point = series->points[i];
        point[FIGURE_RESPONSE_US] = median(responses[i], runs);
        point[FIGURE_PER_S] = median(rates[i], runs);
        for (enum figure figure = FIGURE_MESSAGES; figure < FIGURE_COUNT; figure++)
            point[figure] = fmax(point[figure], 0) / point[FIGURE_TRANSACTIONS];
    }
    return true;
}

static bool start_clients(struct site *site, enum scheme scheme)
{
    char uri[URI_BYTES];
    bool ok = scheme != MIRROR_WCB || mirror_start(&site->mirror, site->mirror_address);
    for (uint32_t i = 0; ok && i < site->settings->clients; i++)
        ok = client_start(&site->clients[i], client_uri(site, scheme, i, uri), module_of(site, i));
    return ok;
}

static bool stop_clients(struct site *site)
{
    bool ok = true;
    for (uint32_t i = 0; i < CLIENTS_MAX; i++)
        child_dismiss(&site->clients[i]);
    for (uint32_t i = 0; i < CLIENTS_MAX; i++)
        ok = child_finish(&site->clients[i]) && ok;
    return daemon_stop(&site->mirror) && ok;
}

static bool measure_scheme(struct site *site, enum scheme scheme, struct study_results *results)
{
    bool ok = true;
    for (uint32_t i = 0; ok && i < results->series_count; i++) {
        struct series *series = &results->series[i];
        if (series->database == site->database && series->scheme == scheme)
            ok = (site->clients[0].pid || start_clients(site, scheme)) && measure_series(site, series);
    }
    return stop_clients(site) && ok;
}

static bool create_modules(const struct site *site, uint32_t *first_pages)
{
    char uri[URI_BYTES];
    bess_db *db;
    bool ok = succeeded(bess_open(server_uri(&site->server, CLIENTS_MAX, uri), BESS_CREATE, &db));
    for (uint32_t i = 0, pages; ok && i < site->settings->clients; i++)
        ok = !stop_signal() &&
             module_create(db, module_of(site, i), site->settings->seed, i ? &pages : first_pages);
    return succeeded(bess_close(db)) && ok;
}

static bool check_modules(const struct site *site)
{
    char uri[URI_BYTES];
    bess_db *db;
    bool ok = succeeded(bess_open(server_uri(&site->server, CLIENTS_MAX, uri), BESS_READ_ONLY, &db));
    for (uint32_t i = 0; ok && i < site->settings->clients; i++)
        ok = module_check(db, module_of(site, i), site->commits[i]);
    return succeeded(bess_close(db)) && ok;
}

static bool measure_database(const struct settings *settings, enum database database,
                             struct study_results *results)
{
    struct site site = {.settings = settings, .database = database};
    bool ok = server_start(&site.server, database_names[database], CLEAR) &&
              create_modules(&site, &results->module_pages[database]);
    for (enum scheme scheme = 0; ok && scheme < SCHEME_COUNT; scheme++)
        ok = measure_scheme(&site, scheme, results);
    ok = ok && check_modules(&site);
    return server_stop(&site.server) && ok;
}

/* The disk is timed before and after each database. Whatever else uses it can only add, so the least counts.
 */
static bool probe_disk(struct disk_costs *least)
{
    struct disk_costs costs;
    if (!force_measure_costs(&costs))
        return false;
    if (costs.force_us + costs.us_per_mib < least->force_us + least->us_per_mib)
        *least = costs;
    return true;
}

bool study_measure(const struct settings *settings, struct study_results *results)
{
    *results = (struct study_results){.parts = settings->parts,
                                      .clients = settings->clients,
                                      .runs = settings->runs,
                                      .turn_ms = settings->turn_ms,
                                      .cache_kib = (uint32_t)(settings->cache_bytes >> 10),
                                      .processors = processor_count()};
    study_plan(settings->only, results);
    bool ok = force_measure_costs(&results->disk);
    for (uint32_t i = 0; ok && i < results->series_count; i++)
        if (!results->module_pages[results->series[i].database])
            ok = measure_database(settings, results->series[i].database, results) &&
                 probe_disk(&results->disk);
    return ok;
}
