#include "client/command/nodes.h"

int admin_open(struct admin *admin, const struct options *options)
{
    *admin = (struct admin){0};
    return networked_connect(options, false, &admin->channel, &admin->remote);
}

int admin_call(struct admin *admin, uint32_t procedure, struct rpc_body arguments, struct rpc_body results)
{
    enum { WAIT_MIN_MS = 5000 };
    return caller_call(&admin->remote->caller, procedure, arguments, results,
                       max64(admin->remote->options.wait_ms, WAIT_MIN_MS));
}

void admin_close(struct admin *admin)
{
    networked_disconnect(&admin->channel, admin->remote);
    *admin = (struct admin){0};
}

static void add_node(json_t *nodes, const struct node_report *node)
{
    json_t *row = add_row(nodes);
    put(row, "id", id_value(node->id));
    put(row, "state",
        text_value(node->state == NODE_ABSENT      ? "absent"
                   : node->state == NODE_REJOINING ? "rejoining"
                   : node->waiting                 ? "waiting"
                                                   : "joined"));
    put(row, "away_s", count_value(node->away_ms / 1000));
    put(row, "shared", count_value(node->shared_pages));
    put(row, "exclusive", count_value(node->exclusive_pages));
    put(row, "split", count_value(node->split_pages));
    put(row, "fenced", count_value(node->fenced_pages));
    put(row, "holds_up", count_value(node->holds_up));
    put(row, "waits_for_page", count_value(node->waiting ? node->waiting_page : 0));
    put(row, "host", text_value(node->host));
    put(row, "log", text_value(node->log));
}

static struct node_report report_of(const wire_node *node)
{
    return (struct node_report){node->id,
                                node->host,
                                node->log,
                                (enum node_state)node->state,
                                node->away_ms,
                                node->shared_pages,
                                node->exclusive_pages,
                                node->split_pages,
                                node->fenced_pages,
                                node->holds_up,
                                node->waiting,
                                node->waiting_page};
}

int admin_gather_nodes(struct admin *admin, json_t *facts)
{
    json_t *nodes = json_array();
    int rc = BESS_OK;
    for (uint64_t after = 0, count = 1; !rc && count;) {
        wire_nodes results = {0};
        rc = admin_call(admin, WIRE_NODES, RPC_BODY(uint64_t, &after), RPC_BODY(wire_nodes, &results));
        count = 0;
        for (uint32_t i = 0; !rc && i < results.nodes.nodes_len && results.nodes.nodes_val[i].id > after;
             i++, count++) {
            struct node_report report = report_of(&results.nodes.nodes_val[i]);
            add_node(nodes, &report);
            after = report.id;
        }
        put(facts, "callbacks", count_value(results.callbacks));
        put(facts, "deadlocks", count_value(results.deadlocks));
        put(facts, "pages_read", count_value(results.pages_read));
        put(facts, "pages_written", count_value(results.pages_written));
        results.status.message = NULL; /* the caller's own */
        rpc_free(RPC_BODY(wire_nodes, &results));
    }
    put(facts, "nodes", nodes);
    return rc;
}

bool gather_absent_nodes(const struct server *server, json_t *facts)
{
    json_t *nodes = json_array();
    for (struct node_report report = {0}; server_report(server, report.id, &report);)
        if (report.state == NODE_ABSENT && report.fenced_pages)
            add_node(nodes, &report);
    bool any = json_array_size(nodes) > 0;
    if (any)
        put(facts, "nodes", nodes);
    else
        json_decref(nodes);
    return any;
}
