/* An engine whose page server is in this process. */
#include "client/engine/engine.h"

#include <stdio.h>

enum { SERVER_BUFFER_MIN = 16, SERVER_BUFFER_MAX = 1024 };

/* The node in a page server has this log by its path, and keeps it while the server lacks the folder. */
static int check_log_is_free(const struct file *folder)
{
    void *lock;
    int result = folder->disk->lock(folder->disk, folder->descriptor, NODE_LOG_NAME "/" LOG_LOCK_NAME, &lock);
    if (!result)
        folder->disk->unlock(folder->disk, lock);
    if (result != -EWOULDBLOCK)
        return BESS_OK;
    return fail(BESS_BUSY,
                "the log of \"%s\" is in use by a node; stop that, or the page server that it is in",
                folder->path);
}

static int open_own_log(struct engine *engine, uint64_t limit)
{
    struct log *log = NULL;
    struct server_facts facts = server_facts(engine->server);
    enum log_access access = engine->writable ? LOG_COMMITS : LOG_INSPECT;
    int rc = check_log_is_free(&engine->folder);
    if (!rc)
        rc = log_open(&engine->folder, NODE_LOG_NAME, access, limit, &log);

    /* After a clean close the log holds nothing, and the user may delete it. */
    if (rc == BESS_NOT_FOUND && facts.absent_nodes)
        return fail_while(BESS_CORRUPT, "the log is missing, and the last commits may be nowhere else");
    if (rc == BESS_NOT_FOUND && engine->writable) {
        rc = log_create(&engine->folder, NODE_LOG_NAME, facts.database);
        if (!rc)
            rc = log_open(&engine->folder, NODE_LOG_NAME, access, limit, &log);
    }
    if (!rc)
        rc = node_log_adopt(log, &engine->node_log);
    if (!rc)
        rc = log_check_owner(log, facts.database);
    if (!rc && !engine->writable && !log_anchor(log)->closed)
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
    if (!rc && !*options->log)
        rc = open_own_log(engine, options->log_bytes);
    if (rc)
        return rc;
    struct server_facts facts = server_facts(engine->server);
    engine->home = facts.home;
    engine_introduce(engine);
    if (facts.absent_nodes && facts.absent_node != engine->self.node)
        return fail(BESS_CORRUPT, "\"%s/" NODE_LOG_NAME "\" %s", engine->folder.path,
                    *options->log ? "has commits that could not be recovered"
                                  : "is not the log that has the last commits; put that one back");
    rc = engine_claim_database(engine, facts.database);
    if (rc)
        return rc == ENGINE_EXISTS ? fail(BESS_BUSY, "a copy of \"%s\" is open already", engine->name) : rc;
    /* The server need not be told where the folder's own log is. */
    struct introduction node = {engine->self.node, 0, 0, *options->log ? engine->self.host : "",
                                engine->self.log};
    /* Only the system's disk may be used by two threads at once. */
    struct sideline *writer = engine->folder.disk == system_disk() ? &engine->writer.sideline : NULL;
    rc = server_connect(engine->server, node, system_clock(), writer, &engine->link);
    return rc ? rc : engine_open_node(engine);
}

void embedded_free(struct engine *engine)
{
    node_free(engine->node);
    if (engine->link)
        engine->link->calls->close(engine->link);
    server_free(engine->server);
    engine->node = NULL;
    engine->link = NULL;
    engine->server = NULL;
}

int embedded_start(struct engine *engine, unsigned flags)
{
    int rc = folder_claim(&engine->folder, flags & BESS_CREATE, &engine->lock);
    if (rc)
        return rc;

    /* Even for a reader, take the right to write if it can be had: there may be a crash to recover from. */
    engine->writable = true;
    rc = open_parts(engine);
    if (rc == BESS_DENIED && flags & BESS_READ_ONLY && !*engine->options.log) {
        embedded_free(engine);
        node_log_put(engine->node_log);
        engine->node_log = NULL;
        engine->writable = false;
        rc = open_parts(engine);
    }
    return rc;
}

int embedded_stop_server(struct engine *engine)
{
    engine->link->calls->drop(engine->link);
    return server_stop(engine->server);
}

int embedded_recover(const char *path)
{
    struct options options;
    options_init(&options);
    (void)snprintf(options.path, sizeof options.path, "%s", path);
    bool crashed = folder_log_is_open(path);
    struct engine *engine;
    int rc = crashed ? engine_get(system_disk(), &options, 0, &engine) : BESS_OK;
    return rc || !crashed ? rc : engine_put(engine);
}
