#include "oo1/network/network.h"

#include "oo1/network/server.h"

bool network_measure(const struct settings *settings, struct network_results *results)
{
    *results = (struct network_results){0};
    return server_make_key() && commit_measure(settings, results->commit) &&
           fetch_measure(settings, results->fetch) &&
           crowd_measure(settings, CLEAR, &results->crowd[CLEAR]) &&
           crowd_measure(settings, TLS, &results->crowd[TLS]) &&
           handoff_measure(settings, &results->handoff) && sharing_measure(settings, results->sharing);
}
