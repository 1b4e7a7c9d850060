/* An engine whose page server is in this process. */
#include "client/engine/engine.h"

enum { SERVER_BUFFER_MIN = 16, SERVER_BUFFER_MAX = 1024 };

int embedded_find(struct disk *disk, const struct options *options, unsigned flags, struct file *folder)
{
    return folder_find(disk, options->path, flags & BESS_CREATE, folder);
}

static int open_node_log(struct engine *engine, uint64_t limit)
{
    struct server_facts facts = server_facts(engine->server);
    enum log_access access = engine->writable ? LOG_COMMITS : LOG_INSPECT;
    int rc = log_open(&engine->folder, NODE_LOG_NAME, access, limit, &engine->log);

    /* After a clean close the log holds nothing, and the user may delete it. */
    if (rc == BESS_NOT_FOUND && facts.absent_nodes)
        return fail_while(BESS_CORRUPT, "the log is missing, and the last commits may be nowhere else");
    if (rc == BESS_NOT_FOUND && engine->writable) {
        rc = log_create(&engine->folder, NODE_LOG_NAME, facts.database);
        if (!rc)
            rc = log_open(&engine->folder, NODE_LOG_NAME, access, limit, &engine->log);
    }
    if (!rc)
        rc = log_check_owner(engine->log, facts.database);
    if (!rc && !engine->writable && !log_anchor(engine->log)->closed)
        rc = fail(BESS_DENIED, "\"%s\" was not closed cleanly; open it once as a user who may write to it",
                  engine->folder.path);
    return rc;
}

static int open_parts(struct engine *engine)
{
    const struct options *options = &engine->options;
    struct server_options server_options = {
        .writable = engine->writable,
        .buffer_pages = min32(max32(engine->cache_pages / 16, SERVER_BUFFER_MIN), SERVER_BUFFER_MAX),
        .log_bytes = options->log_bytes,
    };
    int rc = server_open(&engine->folder, DATA_NAME, server_options, &engine->server);
    if (!rc)
        rc = open_node_log(engine, options->log_bytes);
    if (rc)
        return rc;
    struct server_facts facts = server_facts(engine->server);
    uint64_t node = log_anchor(engine->log)->id;
    engine->home = facts.home;
    if (facts.absent_nodes && facts.absent_node != node)
        return fail(BESS_CORRUPT, "\"%s\" is not the log that has the last commits; put that one back",
                    engine->log->folder.path);
    rc = server_connect(engine->server, node, system_clock(), &engine->link);
    return rc ? rc
              : node_open(engine->log, engine->link, &engine->cache.store, engine->cache_pages,
                          options->wait_ms, &engine->node);
}

void embedded_free(struct engine *engine)
{
    node_free(engine->node);
    if (engine->link)
        engine->link->calls->close(engine->link);
    log_free(engine->log);
    server_free(engine->server);
    engine->node = NULL;
    engine->link = NULL;
    engine->log = NULL;
    engine->server = NULL;
}

int embedded_start(struct engine *engine, unsigned flags)
{
    int rc = folder_claim(&engine->folder, flags & BESS_CREATE, &engine->lock);
    if (!rc)
        rc = page_file_open(&engine->cache, engine->cache_pages);
    if (rc)
        return rc;

    /* Even for a reader, take the right to write if it can be had: there may be a crash to recover from. */
    engine->writable = true;
    rc = open_parts(engine);
    if (rc == BESS_DENIED && flags & BESS_READ_ONLY) {
        embedded_free(engine);
        engine->writable = false;
        rc = open_parts(engine);
    }
    return rc;
}

int embedded_stop(struct engine *engine)
{
    int rc = server_health(engine->server);
    if (!rc)
        rc = node_stop(engine->node);
    if (rc)
        return rc;
    engine->link->calls->drop(engine->link);
    return server_stop(engine->server);
}
