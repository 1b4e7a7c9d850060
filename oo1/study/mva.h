/* A closed queueing network with one class of job: exact mean value analysis, and its two bounds.
 * Loads are the service that one job needs, in any unit of time; throughput is jobs in that unit. */
#pragma once

#include <stdint.h>

enum { STATIONS_MAX = 8, STATION_SERVERS_MAX = 8 };

struct station {
    const char *name;
    double load;
    uint32_t servers; /* 1 or more; with several, the recurrence is only accurate for tens of jobs */
};

/* Some load must be more than 0. */
struct queues {
    double own_load; /* at what each job has to itself, and so never waits for */
    uint32_t count;
    struct station stations[STATIONS_MAX];
};

double mva_throughput(const struct queues *queues, uint32_t jobs);

/* If no job ever waited. */
double mva_light_bound(const struct queues *queues, double jobs);

/* If the bottleneck were never idle; infinite if there is none. */
double mva_heavy_bound(const struct queues *queues);

/* NULL if no station has a load. */
const struct station *mva_bottleneck(const struct queues *queues);
