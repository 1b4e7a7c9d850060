/* The counters of a node, its log and its page server. */
#include "client/engine/engine.h"

const char *const port_counter_names[PORT_COUNTERS] = {
    "commits",
    "pages",
    "cached_pages",
    "dirty_pages",
    "evictions",
    "pages_read",
    "pages_written",
    "checkpoints",
    "messages",
    "sent_bytes",
    "log_sent_bytes",
    "log_at_server",
    "callbacks",
    "rejoins",
    "lock_waits",
    "log_forces",
    "log_bytes",
    "log_written_bytes",
    "log_file_bytes",
    "saved_between_bytes",
    "saved_undo_bytes",
    "checked_out",
    "server_log_written_bytes",
    "server_log_file_bytes",
};

void engine_count(struct engine *engine, uint64_t values[PORT_COUNTERS])
{
    struct node_facts node = node_facts(engine->node);
    const struct log *log = engine->node_log->log;
    node_lock(engine->node);
    struct server_facts server = engine->server ? server_facts(engine->server) : (struct server_facts){0};
    latch_lock(log->latch);
    struct home_facts home = home_facts(log);
    const uint64_t counted[PORT_COUNTERS] = {
        node.commits,
        node.page_count,
        node.cached_pages,
        node.dirty_pages,
        node.evictions,
        server.pages_read,
        server.pages_written,
        node.checkpoints,
        engine->remote ? engine->remote->messages + home.messages : 0,
        engine->remote ? engine->remote->caller.sent_bytes : 0,
        home.sent_bytes,
        home.uses_server,
        node.callbacks,
        node.rejoins,
        node.waits,
        log->forces,
        log->record_bytes,
        log->written_bytes,
        log->segments.total_blocks * BLOCK_BYTES,
        log->saved_between_bytes,
        log->saved_undo_bytes,
        node.away,
        server.log_written_bytes,
        server.log_file_bytes,
    };
    latch_unlock(log->latch);
    node_unlock(engine->node);
    memcpy(values, counted, sizeof counted);
}
