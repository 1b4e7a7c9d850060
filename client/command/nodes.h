/* Asking a page server about its nodes. */
#pragma once

#include "client/command/output.h"
#include "client/engine/engine.h"

/* A connection that does not join. */
struct admin {
    struct channel *channel;
    struct remote_link *remote;
};

/* Call admin_close even after a failure. */
int admin_open(struct admin *admin, const struct options *options);
int admin_call(struct admin *admin, uint32_t procedure, struct rpc_body arguments, struct rpc_body results);
void admin_close(struct admin *admin);

/* Adds the server's counters, and "nodes". */
int admin_gather_nodes(struct admin *admin, json_t *facts);

/* Adds "nodes" if a server in this process has absent ones that hold pages, and returns whether it has. */
bool gather_absent_nodes(const struct server *server, json_t *facts);
