/* A warm small commit on cached exclusive locks, networked and embedded. */
#include "oo1/host/host.h"
#include "oo1/network/tally.h"
#include "oo1/speed/median.h"

#define EMBEDDED_PATH "commit-embedded"

enum { DURABLE_PER_TURN = 100, LAZY_PER_TURN = 2000 };
enum side { NETWORKED, EMBEDDED, SIDE_COUNT };

static const uint32_t turn_sizes[DURABILITY_COUNT] = {DURABLE_PER_TURN, LAZY_PER_TURN};

static bool time_turn(struct tally *tally, enum durability durability, double *us)
{
    double times[LAZY_PER_TURN];
    for (uint32_t i = 0; i < turn_sizes[durability]; i++) {
        double start = clock_us();
        if (stop_signal() || !tally_add(tally, durability == LAZY ? BESS_LAZY : 0))
            return false;
        times[i] = clock_us() - start;
    }
    *us = median(times, turn_sizes[durability]);
    return succeeded(bess_flush(tally->db)); /* or it would happen in the other side's turn */
}

static bool time_runs(uint32_t runs, struct tally tallies[SIDE_COUNT], enum durability durability,
                      struct commit_result *result)
{
    double times[SIDE_COUNT][RUNS_MAX];
    uint64_t before, after;
    if (!messages_sent(tallies[NETWORKED].db, &before))
        return false;
    for (uint32_t run = 0; run < runs; run++) {
        for (uint32_t turn = 0; turn < SIDE_COUNT; turn++) {
            enum side side = (run + turn) % SIDE_COUNT;
            if (!time_turn(&tallies[side], durability, &times[side][run]))
                return false;
        }
    }
    if (!messages_sent(tallies[NETWORKED].db, &after))
        return false;
    *result = (struct commit_result){median(times[NETWORKED], runs), median(times[EMBEDDED], runs),
                                     (uint64_t)runs * turn_sizes[durability], after - before};
    return true;
}

static bool compare(const char *const uris[SIDE_COUNT], uint32_t runs, struct commit_result *results)
{
    struct tally tallies[SIDE_COUNT] = {0};
    bool ok = true;
    for (enum side side = 0; ok && side < SIDE_COUNT; side++)
        ok = tally_open(&tallies[side], uris[side], 0) && tally_add(&tallies[side], 0);
    for (enum durability durability = 0; ok && durability < DURABILITY_COUNT; durability++)
        ok = time_runs(runs, tallies, durability, &results[durability]);
    for (enum side side = 0; side < SIDE_COUNT; side++)
        ok = tally_close(&tallies[side]) && ok &&
             tallies_check(uris[side], 1, 1 + results[DURABLE].commits + results[LAZY].commits);
    return ok;
}

bool commit_measure(const struct settings *settings, struct commit_result results[DURABILITY_COUNT])
{
    struct server server;
    char uri[URI_BYTES];
    bool ok = server_start(&server, "commit", CLEAR) &&
              compare((const char *[]){server_uri(&server, 0, uri), EMBEDDED_PATH}, settings->runs, results);
    return server_stop(&server) && ok;
}
