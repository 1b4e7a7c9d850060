/* The public calls on a handle as a whole. */
#include "client/api/open.h"

#include "bess/base/memory.h"
#include "client/api/attempt.h"
#include "client/map/pages.h"
#include "client/object/types.h"

/* The engine goes last, and its message is the one that stays. */
static int free_handle(bess_db *db)
{
    struct engine *engine = db->engine;
    signals_unwatch(db);
    pages_close(db);
    types_forget(db);
    indexes_free(db);
    memory_delete(db);
    return engine_put(engine);
}

static int check_flags(unsigned flags)
{
    if (flags & ~(unsigned)(BESS_CREATE | BESS_READ_ONLY | BESS_LAZY))
        return fail(BESS_INVALID, "bess_open takes no flags but BESS_CREATE, BESS_READ_ONLY and BESS_LAZY");
    if (flags & BESS_CREATE && flags & BESS_READ_ONLY)
        return fail(BESS_INVALID, "BESS_CREATE and BESS_READ_ONLY cannot go together");
    return BESS_OK;
}

int handle_start(struct disk *disk, const struct options *options, unsigned flags, bess_db **db)
{
    bess_db *opened = memory_new(bess_db);
    int rc = opened ? engine_get(disk, options, flags, &opened->engine) : fail_memory();
    if (rc) {
        memory_delete(opened);
        return rc;
    }
    opened->flags = flags;
    opened->alone = !options->networked;
    opened->verify = options->verify;
    opened->wait_ms = options->wait_ms;
    rc = pages_open(opened);
    if (!rc)
        rc = signals_watch(opened);
    if (rc) {
        struct failure cause;
        failure_keep(&cause, rc);
        (void)free_handle(opened);
        return failure_report(&cause);
    }
    *db = opened;
    return BESS_OK;
}

int handle_open(struct disk *disk, const char *uri, unsigned flags, bess_db **db)
{
    if (db)
        *db = NULL;
    if (!db || !uri)
        return fail(BESS_INVALID, "bess_open needs a path and a place for the handle");
    struct options options;
    int rc = check_flags(flags);
    if (!rc)
        rc = options_parse(uri, &options);
    return rc ? rc : handle_start(disk, &options, flags, db);
}

int bess_open(const char *uri, unsigned flags, bess_db **db)
{
    return handle_open(system_disk(), uri, flags, db);
}

int bess_close(bess_db *db)
{
    if (!db || db->engine->inherited) /* a forked child has nothing to close, and must not try */
        return BESS_OK;
    if (db->attempt)
        return fail(BESS_INVALID, "cannot close a handle during one of its transactions");
    return free_handle(db);
}

static int check_handle(const bess_db *db, const char *function)
{
    if (db && !db->engine->inherited)
        return BESS_OK;
    return fail(BESS_INVALID, "%s needs a handle that this process opened", function);
}

int bess_flush(bess_db *db)
{
    int rc = check_handle(db, __func__);
    if (rc)
        return rc;
    engine_lock(db->engine);
    rc = node_flush(db->engine->node);
    engine_unlock(db->engine);
    return rc;
}

int bess_counter(bess_db *db, const char *name, uint64_t *value)
{
    int rc = check_handle(db, __func__);
    if (rc || !name || !value)
        return rc ? rc : fail(BESS_INVALID, "bess_counter needs a name and a place for the value");
    struct engine *engine = db->engine;
    engine_lock(engine);
    struct node_facts node = node_facts(engine->node);
    struct server_facts server = engine->server ? server_facts(engine->server) : (struct server_facts){0};
    const struct {
        const char *name;
        uint64_t value;
    } counters[] = {
        {"relocated", !db->user.in_place},
        {"faults", db->faults},
        {"protects", db->protects},
        {"compares", db->compares},
        {"commits", node.commits},
        {"pages", node.page_count},
        {"cached_pages", node.cached_pages},
        {"dirty_pages", node.dirty_pages},
        {"evictions", node.evictions},
        {"pages_read", server.pages_read},
        {"pages_written", server.pages_written},
        {"checkpoints", node.checkpoints},
        {"messages", engine->remote ? engine->remote->messages : 0},
        {"callbacks", node.callbacks},
        {"rejoins", node.rejoins},
        {"log_forces", engine->log->forces},
        {"log_bytes", engine->log->record_bytes},
        {"log_written_bytes", engine->log->written_bytes},
        {"log_file_bytes", engine->log->segments.total_blocks * BLOCK_BYTES},
        {"server_log_written_bytes", server.log_written_bytes},
        {"server_log_file_bytes", server.log_file_bytes},
    };
    engine_unlock(engine);

    for (size_t i = 0; i < COUNT_OF(counters); i++) {
        if (!strcmp(name, counters[i].name)) {
            *value = counters[i].value;
            return BESS_OK;
        }
    }
    error_set("there is no counter \"%.100s\"; the counters are", name);
    for (size_t i = 0; i < COUNT_OF(counters); i++)
        error_set("%s%s %s", bess_errmsg(), i ? "," : "", counters[i].name);
    return BESS_NOT_FOUND;
}
