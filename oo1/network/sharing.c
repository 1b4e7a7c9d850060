/* Two nodes that each add to a counter as fast as they can, with both counters on one page. */
#include "oo1/host/host.h"
#include "oo1/network/server.h"
#include "oo1/speed/median.h"

#include <inttypes.h>

enum { NODES = 2, PAGE_BYTES = 4096, WARM_US = 30000, TIMED_US = 100000, COMMITS_PER_LOOK = 8 };

typedef struct {
    uint64_t value;
} counter;

static const bess_field counter_fields[] = {BESS_FIELD(counter, value)};
static const bess_type counter_type = BESS_TYPE(counter, counter_fields);
static const char *const names[NODES] = {"left", "right"};

struct counters {
    BESS_REF(counter) refs[NODES];
    uint64_t sum;
};

struct assignment {
    const char *uri;
    uint32_t node;
};

/* One node's part in a run. Both use the same clock. */
struct order {
    enum sharing sharing;
    enum durability durability;
    double start_us;
};

struct outcome {
    uint64_t all_commits, commits, messages; /* the last two while it was timed */
    double us;
};

struct job {
    BESS_REF(counter) ref;
    bool declared;
};

static int find(bess_db *db, void *argument)
{
    struct counters *counters = argument;
    counters->sum = 0;
    for (uint32_t i = 0; i < NODES; i++) {
        counters->refs[i] = bess_root(db, names[i], &counter_type);
        if (!counters->refs[i])
            bess_set_root(db, names[i], counters->refs[i] = bess_new(db, &counter_type));
        counters->sum += *(const uint64_t *)bess_read(db, *counters->refs[i], sizeof(counter));
    }
    return (uintptr_t)*counters->refs[0] / PAGE_BYTES != (uintptr_t)*counters->refs[1] / PAGE_BYTES;
}

static bool open_counters(const char *uri, bess_db **db, struct counters *counters)
{
    int status = bess_open(uri, BESS_CREATE, db);
    if (!status)
        status = bess_run(*db, 0, find, counters);
    return status > 0 ? complain("the counters are not on one page") : succeeded(status);
}

static int add(bess_db *db, void *argument)
{
    const struct job *job = argument;
    uint64_t *value = &(*job->ref)->value;
    if (job->declared)
        value = bess_write(db, value, sizeof *value);
    ++*value;
    return 0;
}

static bool add_until(bess_db *db, struct job *job, unsigned flags, double end_us, uint64_t *commits)
{
    for (; clock_us() < end_us; *commits += COMMITS_PER_LOOK)
        for (uint32_t i = 0; i < COMMITS_PER_LOOK; i++)
            if (!succeeded(bess_run(db, flags, add, job)))
                return false;
    return true;
}

/* It works on either side of the timed part, so that the other node is never timed alone. */
static bool obey(bess_db *db, struct job job, struct order order, struct outcome *outcome)
{
    unsigned flags = order.durability == LAZY ? BESS_LAZY : 0;
    uint64_t before = 0, after = 0;
    *outcome = (struct outcome){0};
    bool ok = add_until(db, &job, flags, order.start_us + WARM_US, &outcome->all_commits) &&
              messages_sent(db, &before);
    double start = clock_us();
    ok = ok && add_until(db, &job, flags, order.start_us + WARM_US + TIMED_US, &outcome->commits);
    outcome->us = clock_us() - start;
    ok = ok && messages_sent(db, &after) &&
         add_until(db, &job, flags, order.start_us + 1.5 * WARM_US + TIMED_US, &outcome->all_commits);
    outcome->messages = after - before;
    outcome->all_commits += outcome->commits;
    return ok && succeeded(bess_flush(db));
}

static bool work(int socket, const void *argument)
{
    const struct assignment *assignment = argument;
    bess_db *db = NULL;
    struct counters counters = {0};
    struct outcome outcome = {0};
    bool ok = open_counters(assignment->uri, &db, &counters);
    for (struct order order;
         ok && send_whole(socket, &outcome, sizeof outcome) && receive_whole(socket, &order, sizeof order);) {
        struct job job = {counters.refs[order.sharing == SHARING_TRUE ? 0 : assignment->node],
                          order.sharing != SHARING_PLAIN};
        ok = obey(db, job, order, &outcome);
    }
    return succeeded(bess_close(db)) && ok;
}

struct pair {
    struct child nodes[NODES];
    uint64_t commits;
    double rates[SHARING_COUNT][RUNS_MAX];
};

static bool hear(const struct child *node, struct outcome *outcome)
{
    return receive_whole(node->socket, outcome, sizeof *outcome) || complain("a node did not answer");
}

static bool time_run(struct pair *pair, struct order order, double *rate, struct sharing_result *result)
{
    for (uint32_t i = 0; i < NODES; i++)
        if (stop_signal() || !send_whole(pair->nodes[i].socket, &order, sizeof order))
            return !stop_signal() && complain("a node has gone");
    *rate = 0;
    for (uint32_t i = 0; i < NODES; i++) {
        struct outcome outcome;
        if (!hear(&pair->nodes[i], &outcome))
            return false;
        pair->commits += outcome.all_commits;
        result->commits += outcome.commits;
        result->messages += outcome.messages;
        *rate += outcome.commits ? (double)outcome.commits / outcome.us * 1e6 : 0;
    }
    return true;
}

static bool time_runs(struct pair *pair, uint32_t runs, enum durability durability,
                      struct sharing_result results[SHARING_COUNT])
{
    for (uint32_t run = 0; run < runs; run++)
        for (enum sharing i = 0; i < SHARING_COUNT; i++)
            if (!time_run(pair, (struct order){i, durability, clock_us()}, &pair->rates[i][run], &results[i]))
                return false;
    for (enum sharing i = 0; i < SHARING_COUNT; i++)
        results[i].commits_per_s = median(pair->rates[i], runs);
    return true;
}

static bool check_sum(const char *uri, uint64_t wanted)
{
    bess_db *db = NULL;
    struct counters counters = {0};
    bool ok =
        open_counters(uri, &db, &counters) &&
        (counters.sum == wanted ||
         complain("the counters add up to %" PRIu64 " after %" PRIu64 " commits", counters.sum, wanted));
    return succeeded(bess_close(db)) && ok;
}

bool sharing_measure(const struct settings *settings,
                     struct sharing_result results[DURABILITY_COUNT][SHARING_COUNT])
{
    struct server server;
    struct pair pair = {0};
    char uri[URI_BYTES];
    bool ok = server_start(&server, "sharing", CLEAR);
    for (uint32_t i = 0; ok && i < NODES; i++)
        ok = child_start(&pair.nodes[i], "a node", work,
                         &(struct assignment){server_uri(&server, i, uri), i}) &&
             hear(&pair.nodes[i], &(struct outcome){0});
    for (enum durability i = 0; ok && i < DURABILITY_COUNT; i++)
        ok = time_runs(&pair, settings->runs, i, results[i]);
    for (uint32_t i = 0; i < NODES; i++)
        ok = child_finish(&pair.nodes[i]) && ok;
    ok = ok && check_sum(server_uri(&server, NODES, uri), pair.commits);
    return server_stop(&server) && ok;
}
