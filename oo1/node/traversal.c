/* OO1's traversal, embedded and through a node server. Each program is a process, so each has the home
 * address. */
#include "oo1/host/host.h"
#include "oo1/node/node.h"
#include "oo1/speed/median.h"
#include "oo1/stores/store.h"

#include <sched.h>

#define EMBEDDED_PATH "traversal-embedded"

enum order { ORDER_FIRST, ORDER_WARM_UP, ORDER_RUN };

struct assignment {
    const struct settings *settings;
    const char *uri;
};

struct outcome {
    struct traversal_result times;
    uint64_t messages;
    struct answer answer;
};

struct walker {
    struct store store;
    struct workload workload;
};

static bool time_request(struct walker *walker, const struct request *request, double *us, struct answer *sum)
{
    struct answer answer;
    double start = clock_us();
    bool ok = store_perform(&walker->store, request, &answer);
    *us = clock_us() - start;
    answer_add(sum, answer);
    return ok;
}

static bool traverse_first(struct walker *walker, struct outcome *outcome)
{
    struct request request = workload_next(&walker->workload, OPERATION_TRAVERSE);
    bess_db *onlooker = NULL;
    uint64_t before = 0;
    bool ok = succeeded(bess_open(walker->store.uri, BESS_READ_ONLY, &onlooker)) &&
              messages_sent(onlooker, &before) &&
              time_request(walker, &request, &outcome->times.fresh_us, &outcome->answer) &&
              messages_sent(onlooker, &outcome->messages);
    outcome->messages -= before;
    return succeeded(bess_close(onlooker)) && ok;
}

static bool traverse_many(struct walker *walker, struct outcome *outcome)
{
    double fresh[TRAVERSALS_PER_RUN], repeated[TRAVERSALS_PER_RUN];
    for (uint32_t i = 0; i < TRAVERSALS_PER_RUN; i++) {
        struct request request = workload_next(&walker->workload, OPERATION_TRAVERSE);
        if (!time_request(walker, &request, &fresh[i], &outcome->answer) ||
            !time_request(walker, &request, &repeated[i], &outcome->answer))
            return false;
    }
    outcome->times =
        (struct traversal_result){median(fresh, TRAVERSALS_PER_RUN), median(repeated, TRAVERSALS_PER_RUN)};
    return true;
}

/* Processors differ from moment to moment by more than the ways do, so the ways all take the same one. */
static void keep_to_first_processor(void)
{
    cpu_set_t allowed, first;
    if (sched_getaffinity(0, sizeof allowed, &allowed))
        return;
    CPU_ZERO(&first);
    for (size_t i = 0; i < CPU_SETSIZE && !CPU_COUNT(&first); i++)
        if (CPU_ISSET(i, &allowed))
            CPU_SET(i, &first);
    (void)sched_setaffinity(0, sizeof first, &first);
}

static bool obey(struct walker *walker, enum order order, struct outcome *outcome)
{
    *outcome = (struct outcome){0};
    if (order == ORDER_RUN)
        keep_to_first_processor();
    if (order == ORDER_WARM_UP)
        return store_perform(&walker->store, &(struct request){.operation = OPERATION_SCAN},
                             &outcome->answer);
    return order == ORDER_FIRST ? traverse_first(walker, outcome) : traverse_many(walker, outcome);
}

static bool work(int socket, const void *argument)
{
    const struct assignment *assignment = argument;
    struct walker walker = {.store = {&store_bess, assignment->settings, NULL, assignment->uri}};
    workload_start(&walker.workload, assignment->settings->parts, assignment->settings->seed);
    bool ok = store_bess.open(&walker.store);
    struct outcome outcome;
    for (enum order order; ok && receive_whole(socket, &order, sizeof order);)
        ok = obey(&walker, order, &outcome) && send_whole(socket, &outcome, sizeof outcome);
    return store_close(&walker.store) && ok;
}

static bool load(int socket, const void *argument)
{
    (void)socket;
    const struct assignment *assignment = argument;
    struct walker walker = {.store = {&store_bess, assignment->settings, NULL, assignment->uri}};
    workload_start(&walker.workload, assignment->settings->parts, assignment->settings->seed);
    bool ok = workload_generate(&walker.workload) && store_bess.open(&walker.store);
    if (ok) {
        struct request request = workload_next(&walker.workload, OPERATION_LOAD);
        ok = store_perform(&walker.store, &request, &(struct answer){0});
    }
    workload_free(&walker.workload);
    return store_close(&walker.store) && ok;
}

static bool start(struct child *program, child_work *job, const struct settings *settings, const char *uri)
{
    return !stop_signal() && child_start(program, "a program", job, &(struct assignment){settings, uri});
}

static bool ask(const struct child *program, enum order order, struct outcome *outcome)
{
    return !stop_signal() && ((send_whole(program->socket, &order, sizeof order) &&
                               receive_whole(program->socket, outcome, sizeof *outcome)) ||
                              complain("a program did not answer"));
}

static bool agree(struct answer one, struct answer other)
{
    return answers_agree("a traversal", &store_bess, one, &store_bess, other);
}

/* The second starts when the first has gone. */
static bool time_firsts(const struct settings *settings, const char *uri, struct first_result results[2])
{
    struct outcome outcomes[2] = {0};
    bool ok = true;
    for (size_t i = 0; ok && i < 2; i++) {
        struct child program = {0};
        ok = start(&program, work, settings, uri) && ask(&program, ORDER_FIRST, &outcomes[i]);
        ok = child_finish(&program) && ok;
        results[i] = (struct first_result){outcomes[i].times.fresh_us, outcomes[i].messages};
    }
    return ok && agree(outcomes[0].answer, outcomes[1].answer);
}

static bool time_runs(const struct child programs[WAY_COUNT], uint32_t runs, struct traversal_result *results)
{
    double fresh[WAY_COUNT][RUNS_MAX], repeated[WAY_COUNT][RUNS_MAX];
    for (uint32_t run = 0; run < runs; run++) {
        struct outcome outcomes[WAY_COUNT];
        for (uint32_t turn = 0; turn < WAY_COUNT; turn++) {
            enum way way = (run + turn) % WAY_COUNT;
            if (!ask(&programs[way], ORDER_RUN, &outcomes[way]) ||
                !agree(outcomes[way].answer, outcomes[run % WAY_COUNT].answer))
                return false;
            fresh[way][run] = outcomes[way].times.fresh_us;
            repeated[way][run] = outcomes[way].times.repeated_us;
        }
    }
    for (enum way way = 0; way < WAY_COUNT; way++)
        results[way] = (struct traversal_result){median(fresh[way], runs), median(repeated[way], runs)};
    return true;
}

bool traversal_measure(const struct settings *settings, struct node_results *results)
{
    struct machine machine;
    struct child programs[WAY_COUNT] = {0};
    char direct[URI_BYTES], shared[URI_BYTES], copy[URI_BYTES];
    bool ok = machine_start(&machine, "traversal");
    const char *loaded[] = {EMBEDDED_PATH, server_uri(&machine.server, 0, direct)};
    const char *uris[WAY_COUNT] = {EMBEDDED_PATH, machine_uri(&machine, "shared", shared),
                                   machine_uri(&machine, "copy", copy)};
    for (size_t i = 0; ok && i < 2; i++)
        ok = start(&programs[0], load, settings, loaded[i]) && child_finish(&programs[0]);
    ok = ok && time_firsts(settings, shared, results->first);
    for (enum way way = 0; ok && way < WAY_COUNT; way++)
        ok = start(&programs[way], work, settings, uris[way]) &&
             ask(&programs[way], ORDER_WARM_UP, &(struct outcome){0});
    ok = ok && time_runs(programs, settings->runs, results->traversal);
    for (enum way way = 0; way < WAY_COUNT; way++)
        ok = child_finish(&programs[way]) && ok;
    return machine_stop(&machine) && ok;
}
