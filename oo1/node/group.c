/* Group commit: one program, and then several, that each commit durably to a page of their own. */
#include "oo1/host/host.h"
#include "oo1/network/tally.h"
#include "oo1/node/node.h"
#include "oo1/speed/median.h"

struct crew {
    struct child programs[PROGRAMS];
    uint64_t values[PROGRAMS];
    bess_db *onlooker;
};

static bool time_turn(struct crew *crew, uint32_t count, double *rate, double *per_force)
{
    uint64_t before = 0, after = 0;
    bool ok = succeeded(bess_counter(crew->onlooker, "log_forces", &before));
    double start = clock_us();
    for (uint32_t i = 0; ok && i < count; i++)
        ok = worker_ask(&crew->programs[i], COMMITS_PER_TURN);
    for (uint32_t i = 0; ok && i < count; i++)
        ok = worker_await(&crew->programs[i], crew->values[i] += COMMITS_PER_TURN, &(struct turn){0});
    *rate = count * COMMITS_PER_TURN / (clock_us() - start) * 1e6;
    ok = ok && succeeded(bess_counter(crew->onlooker, "log_forces", &after));
    *per_force = ok ? (double)count * COMMITS_PER_TURN / (double)(after - before) : 0;
    return ok;
}

static bool time_runs(struct crew *crew, uint32_t runs, struct group_result results[2])
{
    double rates[2][RUNS_MAX], per_force[2][RUNS_MAX];
    bool ok = time_turn(crew, PROGRAMS, &rates[0][0], &per_force[0][0]); /* to take their locks */
    for (uint32_t run = 0; ok && run < runs; run++)
        for (size_t i = 0; ok && i < 2; i++)
            ok = time_turn(crew, i ? PROGRAMS : 1, &rates[i][run], &per_force[i][run]);
    for (size_t i = 0; ok && i < 2; i++)
        results[i] = (struct group_result){median(rates[i], runs), median(per_force[i], runs)};
    return ok;
}

bool group_measure(const struct settings *settings, struct group_result results[2])
{
    struct machine machine;
    struct crew crew = {0};
    char uri[URI_BYTES];
    bool ok = machine_start(&machine, "group");
    machine_uri(&machine, "shared", uri);
    for (uint32_t i = 0; ok && i < PROGRAMS; i++)
        ok = worker_start(&crew.programs[i], uri, i);
    ok = ok && succeeded(bess_open(uri, BESS_READ_ONLY, &crew.onlooker)) &&
         time_runs(&crew, settings->runs, results);
    ok = succeeded(bess_close(crew.onlooker)) && ok;
    for (uint32_t i = 0; i < PROGRAMS; i++)
        ok = child_finish(&crew.programs[i]) && ok;
    ok = ok && tallies_check(server_uri(&machine.server, 0, uri), 1, crew.values[0]);
    return machine_stop(&machine) && ok;
}
