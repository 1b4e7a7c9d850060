/* The calls that "bess stat" and "bess abandon" make. They need no join, and wait for no lock. */
#include "server/daemon/session.h"

#include "bess/base/error.h"

void serve_nodes(struct session *session, uint32_t call, const void *arguments)
{
    struct server_facts facts = server_facts(session->server);
    wire_node nodes[WIRE_NODES_MAX];
    wire_nodes results = {session_status(BESS_OK), facts.callbacks,     facts.deadlocks,
                          facts.pages_read,        facts.pages_written, {0, nodes}};
    struct node_report report = {.id = *(const uint64_t *)arguments};
    while (results.nodes.nodes_len < WIRE_NODES_MAX && server_report(session->server, report.id, &report)) {
        nodes[results.nodes.nodes_len++] = (wire_node){
            .id = report.id,
            .host = (char *)(uintptr_t)report.host,
            .log = (char *)(uintptr_t)report.log,
            .state = (wire_node_state)report.state,
            .away_ms = report.away_ms,
            .shared_pages = report.shared_pages,
            .exclusive_pages = report.exclusive_pages,
            .split_pages = report.split_pages,
            .fenced_pages = report.fenced_pages,
            .holds_up = report.holds_up,
            .waiting = report.waiting,
            .waiting_page = report.waiting_page,
        };
    }
    session_reply(session, call, RPC_BODY(wire_nodes, &results));
}

void serve_contended(struct session *session, uint32_t call, const void *arguments)
{
    (void)arguments;
    struct contended_page worst[WIRE_CONTENDED_MAX];
    wire_contended_page pages[WIRE_CONTENDED_MAX];
    uint32_t count = server_contended(session->server, worst, WIRE_CONTENDED_MAX);
    for (uint32_t i = 0; i < count; i++)
        pages[i] = (wire_contended_page){worst[i].page, worst[i].page_callbacks, worst[i].object_callbacks};
    wire_contended results = {session_status(BESS_OK), {count, pages}};
    session_reply(session, call, RPC_BODY(wire_contended, &results));
}

void serve_risk(struct session *session, uint32_t call, const void *arguments)
{
    const wire_risk *risk = arguments;
    wire_run runs[WIRE_LIST_MAX];
    uint32_t count = 0;
    int rc = BESS_OK;
    for (wire_run run = {risk->from_page, 0}; count < WIRE_LIST_MAX; run.first += run.count) {
        rc = server_pages_at_risk(session->server, risk->node, &run.first, &run.count);
        if (rc || !run.count)
            break;
        runs[count++] = run;
    }
    wire_runs results = {session_status(rc), {count, runs}};
    session_reply(session, call, RPC_BODY(wire_runs, &results));
}

void serve_abandon(struct session *session, uint32_t call, const void *arguments)
{
    uint64_t node = *(const uint64_t *)arguments;
    int rc = session->abandoning ? fail(BESS_BUSY, "this connection is abandoning a node already")
                                 : server_abandon(session->server, node);
    if (rc) {
        session_reply_status(session, call, rc);
        return;
    }
    session->abandoning = node;
    session->abandon_call = call;
}

void session_flush_ended(struct session *session)
{
    int rc;
    if (!session->abandoning || !server_abandon_ended(session->server, session->abandoning, &rc))
        return;
    session->abandoning = 0;
    session_reply_status(session, session->abandon_call, rc);
}
