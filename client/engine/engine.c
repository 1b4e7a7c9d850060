#include "client/engine/engine.h"

#include "bess/base/memory.h"
#include "bess/os/cancel.h"

#include <unistd.h>

enum { SERVER_BUFFER_MIN = 16, SERVER_BUFFER_MAX = 1024 };

static struct list engines = {&engines, &engines};
static pthread_mutex_t engines_mutex = PTHREAD_MUTEX_INITIALIZER;

static struct engine *engine_at(struct list *link)
{
    return CONTAINER_OF(link, struct engine, in_process);
}

static void lock_engines(void)
{
    pthread_mutex_lock(&engines_mutex);
}

static void unlock_engines(void)
{
    pthread_mutex_unlock(&engines_mutex);
}

static void disown_engines(void)
{
    list_each (at, &engines)
        engine_at(at)->inherited = true;
    unlock_engines();
}

static void watch_forks(void)
{
    pthread_atfork(lock_engines, unlock_engines, disown_engines);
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

static int open_parts(struct engine *engine, const struct options *options)
{
    struct server_options server_options = {
        .writable = engine->writable,
        .buffer_pages = min32(max32(engine->cache_pages / 16, SERVER_BUFFER_MIN), SERVER_BUFFER_MAX),
        .log_bytes = options->log_bytes,
    };
    int rc = server_open(&engine->folder, DATA_NAME, server_options, &engine->server);
    if (!rc)
        rc = open_node_log(engine, options->log_bytes);
    if (!rc)
        rc = server_connect(engine->server, log_anchor(engine->log)->id, &engine->link);
    if (!rc && server_facts(engine->server).absent_nodes)
        rc = fail(BESS_CORRUPT, "\"%s\" is not the log that has the last commits; put that one back",
                  engine->log->folder.path);
    if (!rc)
        rc = node_open(engine->log, engine->link, &engine->cache.store, engine->cache_pages, &engine->node);
    return rc;
}

static void free_parts(struct engine *engine)
{
    node_free(engine->node);
    if (engine->link)
        engine->link->close(engine->link);
    log_free(engine->log);
    server_free(engine->server);
    engine->node = NULL;
    engine->link = NULL;
    engine->log = NULL;
    engine->server = NULL;
}

static void free_engine(struct engine *engine)
{
    free_parts(engine);
    page_file_close(&engine->cache);
    if (engine->lock)
        engine->folder.disk->unlock(engine->folder.disk, engine->lock);
    file_close(&engine->folder);
    pthread_cond_destroy(&engine->changed);
    pthread_mutex_destroy(&engine->latch);
    memory_delete(engine);
}

static int start(struct engine *engine, const struct options *options, unsigned flags)
{
    int rc = folder_claim(&engine->folder, flags & BESS_CREATE, &engine->lock);
    if (!rc)
        rc = page_file_open(&engine->cache, engine->cache_pages);
    if (rc)
        return rc;

    /* Even for a reader, take the right to write if it can be had: there may be a crash to recover from. */
    engine->writable = true;
    rc = open_parts(engine, options);
    if (rc == BESS_DENIED && flags & BESS_READ_ONLY) {
        free_parts(engine);
        engine->writable = false;
        rc = open_parts(engine, options);
    }
    if (!rc)
        engine->home = server_facts(engine->server).home;
    return rc;
}

/* Takes over the folder. */
static int add_engine(struct file *folder, struct disk_facts identity, const struct options *options,
                      unsigned flags, struct engine **added)
{
    struct engine *engine = memory_new(struct engine);
    if (!engine)
        return fail_memory();
    engine->identity = identity;
    engine->folder = *folder;
    *folder = (struct file){0};
    engine->cache_pages = (uint32_t)(options->cache_bytes / PAGE_BYTES);
    engine->flush_ms = options->flush_ms;
    pthread_mutex_init(&engine->latch, NULL);
    pthread_cond_init(&engine->changed, NULL);
    list_init(&engine->waiters);
    int rc = start(engine, options, flags);
    if (rc) {
        free_engine(engine);
        return rc;
    }
    list_append(&engines, &engine->in_process);
    *added = engine;
    return BESS_OK;
}

static struct engine *find_engine(const struct disk *disk, struct disk_facts identity)
{
    list_each (at, &engines) {
        struct engine *engine = engine_at(at);
        if (!engine->inherited && engine->folder.disk == disk && engine->identity.device == identity.device &&
            engine->identity.inode == identity.inode)
            return engine;
    }
    return NULL;
}

static int open_folder(struct disk *disk, const char *path, unsigned flags, struct file *folder)
{
    struct file here = current_folder(disk);
    int rc =
        flags & BESS_CREATE ? folder_make(folder, &here, path) : file_open(folder, &here, path, DISK_FOLDER);
    if (rc == BESS_CORRUPT)
        return fail(rc, "\"%s\" is not a BeSS database, which is a folder", path);
    if (rc == BESS_NOT_FOUND && !(flags & BESS_CREATE))
        return fail(rc, "there is no database at \"%s\"", path);
    return rc;
}

int engine_get(struct disk *disk, const struct options *options, unsigned flags, struct engine **engine)
{
    long page_bytes = sysconf(_SC_PAGESIZE);
    if (page_bytes != PAGE_BYTES)
        return fail(BESS_LIMIT, "this kernel's pages are %ld bytes, and BeSS needs pages of %d", page_bytes,
                    PAGE_BYTES);
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, watch_forks);

    struct file folder;
    struct disk_facts identity;
    int rc = open_folder(disk, options->path, flags, &folder);
    if (!rc)
        rc = file_describe(&folder, &identity);
    if (!rc) {
        lock_engines();
        *engine = find_engine(disk, identity);
        if (!*engine)
            rc = add_engine(&folder, identity, options, flags, engine);
        else if (!(*engine)->writable && !(flags & BESS_READ_ONLY))
            rc = fail(BESS_DENIED, "may not write to \"%s\"; open it with BESS_READ_ONLY", options->path);
        if (!rc)
            (*engine)->handles++;
        unlock_engines();
    }
    file_close(&folder);
    return rc;
}

static int stop(struct engine *engine)
{
    flusher_stop(engine);
    int rc = node_flush(engine->node);
    if (rc)
        return fail_while(rc, "the last commits may be lost");
    rc = node_stop(engine->node);
    if (!rc) {
        engine->link->close(engine->link);
        engine->link = NULL;
        rc = server_stop(engine->server);
    }
    return rc ? fail_while(rc, "every commit is safe in the log, but closing failed") : BESS_OK;
}

int engine_put(struct engine *engine)
{
    put_off_cancellation();
    int rc;
    lock_engines();
    if (--engine->handles) {
        engine_lock(engine);
        rc = node_flush(engine->node);
        engine_unlock(engine);
    } else {
        rc = stop(engine);
        list_remove(&engine->in_process);
        free_engine(engine);
    }
    unlock_engines();
    return rc;
}
