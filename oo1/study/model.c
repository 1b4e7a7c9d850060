#include "oo1/study/model.h"

#include <math.h>

#define PAGE_BYTES 4096.0
#define LEAST_CPU_S 1e-9 /* a coarse clock may see none */

const uint32_t model_steps[MODEL_STEPS] = {1,  2,  3,   4,   6,   10,  15,  25,
                                           40, 60, 100, 150, 250, 400, 600, MODEL_CLIENTS_MAX};

_Static_assert((int)CLIENTS_MAX <= STATION_SERVERS_MAX, "each client can have a processor");

/* Seconds for one transaction. The fixed part of a force is no one's queue: commits that meet at the server
 * share a force, and forces of separate logs overlap. Only the bytes take turns at a disk. */
struct costs {
    double client, server, mirror, force, log_disk, data_disk, network;
};

static struct costs costs_of(const struct study_results *results, const struct series *series)
{
    const double *alone = series->points[0];
    bool forces = series->scheme != MIRROR_WCB;
    double disk_s_per_byte = results->disk.us_per_mib / 1e6 / (1 << 20),
           log_bytes = forces ? ceil(alone[FIGURE_LOG_BYTES] / PAGE_BYTES) * PAGE_BYTES : 0,
           data_bytes = alone[FIGURE_SERVER_WRITTEN_BYTES] - (logs_at_server(series->scheme) ? log_bytes : 0),
           out_bytes = alone[FIGURE_SHIPPED_BYTES] + alone[FIGURE_LOG_SENT_BYTES],
           in_bytes = alone[FIGURE_EVICTIONS] * PAGE_BYTES;
    return (struct costs){
        .client = fmax(alone[FIGURE_CLIENT_CPU_US] / 1e6, LEAST_CPU_S),
        .server = alone[FIGURE_SERVER_CPU_US] / 1e6,
        .mirror = alone[FIGURE_MIRROR_CPU_US] / 1e6,
        .force = forces ? results->disk.force_us / 1e6 : 0,
        .log_disk = log_bytes * disk_s_per_byte,
        .data_disk = fmax(data_bytes, 0) * disk_s_per_byte,
        .network = (out_bytes + in_bytes) * 8 / (LINK_GBIT_PER_S * 1e9),
    };
}

struct queues model_together(const struct study_results *results, const struct series *series)
{
    struct costs costs = costs_of(results, series);
    uint32_t processors = results->processors < CLIENTS_MAX ? results->processors : CLIENTS_MAX;
    return (struct queues){costs.force,
                           2,
                           {{"processors", costs.client + costs.server + costs.mirror, processors},
                            {"disk", costs.log_disk + costs.data_disk, 1}}};
}

struct queues model_apart(const struct study_results *results, const struct series *series)
{
    struct costs costs = costs_of(results, series);
    double shared_log = logs_at_server(series->scheme) ? costs.log_disk : 0;
    return (struct queues){costs.client + costs.force + costs.log_disk - shared_log,
                           5,
                           {{"server CPU", costs.server, 1},
                            {"log disk", shared_log, 1},
                            {"data disk", costs.data_disk, 1},
                            {"network", costs.network, 1},
                            {"mirror CPU", costs.mirror, 1}}};
}

double model_error(const struct study_results *results, const struct series *series, uint32_t clients)
{
    struct queues queues = model_together(results, series);
    return mva_throughput(&queues, clients) / series->points[clients - 1][FIGURE_PER_S] - 1;
}

double model_knee(const struct queues *queues)
{
    return mva_heavy_bound(queues) / mva_light_bound(queues, 1);
}
