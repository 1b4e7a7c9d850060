/* Two nodes that take turns to change one page, beside a bare TCP round trip. */
#include "oo1/network/tally.h"
#include "oo1/network/tcp.h"
#include "oo1/speed/median.h"

enum { PAGE_BYTES = 4096 };

struct pair {
    struct child workers[2];
    uint64_t passes, messages;
};

static bool time_passes(struct pair *pair, double *us)
{
    double times[PASSES_PER_RUN];
    for (uint32_t i = 0; i < PASSES_PER_RUN; i++) {
        const struct child *worker = &pair->workers[++pair->passes % 2];
        struct turn turn;
        if (!worker_ask(worker, 1) || !worker_await(worker, pair->passes, &turn))
            return false;
        times[i] = turn.us;
        pair->messages += turn.messages;
    }
    *us = median(times, PASSES_PER_RUN);
    return true;
}

static bool time_runs(struct pair *pair, const struct sender *sender, uint32_t runs,
                      struct handoff_result *result)
{
    double passes[RUNS_MAX], round_trips[RUNS_MAX];
    for (uint32_t run = 0; run < runs; run++)
        if (!time_passes(pair, &passes[run]) ||
            !sender_time_trips(sender, PAGE_BYTES, PASSES_PER_RUN, &round_trips[run]))
            return false;
    *result = (struct handoff_result){median(passes, runs), median(round_trips, runs),
                                      (double)pair->messages / (double)pair->passes};
    return true;
}

bool handoff_measure(const struct settings *settings, struct handoff_result *result)
{
    struct server server;
    struct sender sender = {0};
    struct pair pair = {0};
    char uri[URI_BYTES];
    bool ok = server_start(&server, "handoff", CLEAR);
    for (uint32_t i = 0; ok && i < 2; i++)
        ok = worker_start(&pair.workers[i], server_uri(&server, i, uri), 0);
    ok = ok && sender_start(&sender) && time_runs(&pair, &sender, settings->runs, result);
    ok = sender_stop(&sender) && ok;
    for (uint32_t i = 0; i < 2; i++)
        ok = child_finish(&pair.workers[i]) && ok;
    ok = ok && tallies_check(server_uri(&server, 2, uri), 1, pair.passes);
    return server_stop(&server) && ok;
}
