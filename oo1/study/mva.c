#include "oo1/study/mva.h"

#undef NDEBUG /* assertions stay on */
#include <assert.h>
#include <math.h>
#include <stddef.h>

/* A station with some number of jobs in the network. By the arrival theorem, it is what one more job finds.
 */
struct occupancy {
    double mean_jobs;
    double chances[STATION_SERVERS_MAX]; /* that it has just so many jobs, while a server is free */
};

static double residence(const struct station *station, const struct occupancy *found)
{
    double spare_servers = 0; /* beyond the one that the job takes */
    for (uint32_t jobs = 0; jobs + 1 < station->servers; jobs++)
        spare_servers += (station->servers - 1 - jobs) * found->chances[jobs];
    return station->load / station->servers * (1 + found->mean_jobs + spare_servers);
}

static void admit(const struct station *station, double throughput, struct occupancy *occupancy)
{
    double busy = throughput * station->load, idle = station->servers - busy;
    occupancy->mean_jobs = throughput * residence(station, occupancy);
    for (uint32_t jobs = station->servers - 1; jobs > 0; jobs--) {
        occupancy->chances[jobs] = busy / jobs * occupancy->chances[jobs - 1];
        idle -= (station->servers - jobs) * occupancy->chances[jobs];
    }
    occupancy->chances[0] = idle / station->servers;
}

double mva_throughput(const struct queues *queues, uint32_t jobs)
{
    struct occupancy occupancies[STATIONS_MAX] = {0};
    for (uint32_t i = 0; i < queues->count; i++) {
        assert(queues->stations[i].servers >= 1 && queues->stations[i].servers <= STATION_SERVERS_MAX);
        occupancies[i].chances[0] = 1;
    }
    double throughput = 0;
    for (uint32_t n = 1; n <= jobs; n++) {
        double cycle = queues->own_load;
        for (uint32_t i = 0; i < queues->count; i++)
            cycle += residence(&queues->stations[i], &occupancies[i]);
        throughput = n / cycle;
        for (uint32_t i = 0; i < queues->count; i++)
            admit(&queues->stations[i], throughput, &occupancies[i]);
    }
    return throughput;
}

double mva_light_bound(const struct queues *queues, double jobs)
{
    double load = queues->own_load;
    for (uint32_t i = 0; i < queues->count; i++)
        load += queues->stations[i].load;
    return jobs / load;
}

const struct station *mva_bottleneck(const struct queues *queues)
{
    const struct station *busiest = NULL;
    for (const struct station *each = queues->stations; each < queues->stations + queues->count; each++)
        if (each->load / each->servers > (busiest ? busiest->load / busiest->servers : 0))
            busiest = each;
    return busiest;
}

double mva_heavy_bound(const struct queues *queues)
{
    const struct station *busiest = mva_bottleneck(queues);
    return busiest ? busiest->servers / busiest->load : INFINITY;
}
