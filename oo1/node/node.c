#include "oo1/node/node.h"

#include <stdio.h>

#define SOCKET "node.socket"

bool machine_start(struct machine *machine, const char *folder)
{
    char log[64];
    snprintf(log, sizeof log, "%s.node-log", folder);
    *machine = (struct machine){0};
    return server_start(&machine->server, folder, CLEAR) && node_server_start(&machine->node, log, SOCKET);
}

bool machine_stop(struct machine *machine)
{
    bool ok = daemon_stop(&machine->node);
    return server_stop(&machine->server) && ok;
}

const char *machine_uri(const struct machine *machine, const char *access, char uri[URI_BYTES])
{
    snprintf(uri, URI_BYTES, "bess://%s/" SERVED_NAME "?node=" SOCKET "&wait=30s&access=%s",
             machine->server.address, access);
    return uri;
}

bool node_measure(const struct settings *settings, struct node_results *results)
{
    *results = (struct node_results){0};
    return traversal_measure(settings, results) && group_measure(settings, results->group);
}
