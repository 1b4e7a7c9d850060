/* Many nodes on one fresh server, each with a process, a log and a tally of its own. */
#include "oo1/host/host.h"
#include "oo1/network/tally.h"

static bool commit_together(const struct child *workers, uint32_t count, double *commits_per_s)
{
    struct turn turn;
    double start = clock_us();
    for (uint32_t i = 0; i < count; i++)
        if (!worker_ask(&workers[i], COMMITS_PER_NODE))
            return false;
    for (uint32_t i = 0; i < count; i++)
        if (!worker_await(&workers[i], COMMITS_PER_NODE, &turn))
            return false;
    *commits_per_s = (double)count * COMMITS_PER_NODE / (clock_us() - start) * 1e6;
    return true;
}

static bool gather(const struct server *server, struct child *workers, uint32_t count,
                   struct crowd_result *result)
{
    char uri[URI_BYTES];
    for (uint32_t i = 0; i < count; i++)
        if (!worker_start(&workers[i], server_uri(server, i, uri), i) ||
            (i == 0 && !server_resident_kib(server, &result->one_node_kib)))
            return false;
    if (!commit_together(workers, count, &result->commits_per_s) ||
        !server_resident_kib(server, &result->all_nodes_kib))
        return false;
    result->per_node_kib = (result->all_nodes_kib - result->one_node_kib) / (count - 1);
    return true;
}

bool crowd_measure(const struct settings *settings, enum transport transport, struct crowd_result *result)
{
    struct child workers[NODES_MAX] = {0};
    struct server server;
    char uri[URI_BYTES];
    bool ok = server_start(&server, transport == TLS ? "crowd-tls" : "crowd-clear", transport) &&
              gather(&server, workers, settings->nodes, result);
    for (uint32_t i = 0; i < settings->nodes; i++)
        child_dismiss(&workers[i]);
    for (uint32_t i = 0; i < settings->nodes; i++)
        ok = child_finish(&workers[i]) && ok;
    ok = ok && tallies_check(server_uri(&server, settings->nodes, uri), settings->nodes, COMMITS_PER_NODE);
    return server_stop(&server) && ok;
}
