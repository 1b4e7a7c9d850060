#include "client/engine/engine.h"

#include "bess/base/memory.h"
#include "bess/os/cancel.h"
#include "client/remote/tcp_channel.h"

#include <stdio.h>
#include <unistd.h>

static struct list engines = {&engines, &engines};
static pthread_mutex_t engines_mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t engines_settled = PTHREAD_COND_INITIALIZER;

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
    list_each (at, &engines) {
        engine_at(at)->inherited = true;
        if (engine_at(at)->channel)
            tcp_channel_disown(engine_at(at)->channel);
        keepers_disown(engine_at(at)->keepers);
    }
    pthread_cond_init(&engines_settled, NULL); /* its waiters stayed in the parent */
    unlock_engines();
}

/* A wait for a server must not hold up forks, or threads that open and close other databases. */
static void begin_change(struct engine *engine)
{
    engine->changing = true;
    unlock_engines();
}

static void end_change(struct engine *engine)
{
    lock_engines();
    engine->changing = false;
    pthread_cond_broadcast(&engines_settled);
}

static void watch_forks(void)
{
    pthread_atfork(lock_engines, unlock_engines, disown_engines);
}

/* Called between begin_change and end_change. */
static void free_parts(struct engine *engine)
{
    tender_stop(engine);
    (engine->options.networked ? networked_free : embedded_free)(engine);
    page_file_close(&engine->cache);
    if (engine->node_log && !*engine->node_log->path) { /* before the folder's lock goes */
        node_log_put(engine->node_log);
        engine->node_log = NULL;
    }
    struct keepers *keepers = engine->keepers;
    engine->keepers = NULL;
    keepers_close(keepers);
    if (engine->lock)
        engine->folder.disk->unlock(engine->folder.disk, engine->lock);
}

static void free_engine(struct engine *engine)
{
    node_log_put(engine->node_log);
    file_close(&engine->folder);
    system_sideline_destroy(&engine->writer);
    system_latch_destroy(&engine->latch);
    system_latch_destroy(&engine->tender_latch);
    memory_delete(engine);
}

static bool has_same_home(const struct options *one, const struct options *other)
{
    return one->dead_node == other->dead_node && one->mirror_count == other->mirror_count &&
           !memcmp(one->mirrors, other->mirrors, one->mirror_count * sizeof *one->mirrors) &&
           !strcmp(one->log, other->log) && !strcmp(one->key, other->key);
}

/* By which a process knows its engines: a folder's identity, or else a log and a name or an id. */
static bool is_same(const struct engine *engine, const struct engine *wanted)
{
    if (engine == wanted || engine->inherited)
        return false;
    if (wanted->has_home)
        return engine->has_home && !strcmp(engine->name, wanted->name) &&
               has_same_home(&engine->options, &wanted->options);
    if (wanted->folder.path && !wanted->database)
        return engine->folder.disk == wanted->folder.disk &&
               engine->identity.device == wanted->identity.device &&
               engine->identity.inode == wanted->identity.inode;
    return wanted->shared_log && engine->shared_log == wanted->shared_log &&
           (wanted->database ? engine->database == wanted->database : !strcmp(engine->name, wanted->name));
}

static struct engine *find_engine(const struct engine *wanted)
{
    list_each (at, &engines)
        if (is_same(engine_at(at), wanted))
            return engine_at(at);
    return NULL;
}

static struct engine *find_settled_engine(const struct engine *wanted)
{
    put_off_cancellation();
    struct engine *engine;
    while ((engine = find_engine(wanted)) && engine->changing)
        pthread_cond_wait(&engines_settled, &engines_mutex);
    return engine;
}

int engine_claim_database(struct engine *engine, uint64_t database)
{
    lock_engines();
    engine->database = database;
    bool exists = engine->shared_log && find_engine(engine);
    if (exists)
        list_remove(&engine->in_process);
    unlock_engines();
    if (exists || !engine->shared_log)
        return exists ? ENGINE_EXISTS : BESS_OK;
    latch_lock(engine->node_log->log->latch);
    int rc = log_check_owner(engine->node_log->log, database);
    latch_unlock(engine->node_log->log->latch);
    return rc ? rc : address_note(engine->node_log, database, &engine->options);
}

void engine_introduce(struct engine *engine)
{
    engine->self.node = engine->node_log->id;
    engine->self.incarnation = engine->node_log->incarnation;
    (void)gethostname(engine->self.host, sizeof engine->self.host - 1);
    (void)snprintf(engine->self.log, sizeof engine->self.log, "%.*s", LOG_PATH_MAX,
                   engine->keepers ? engine->keepers->place : engine->node_log->path);
}

int engine_open_node(struct engine *engine)
{
    int rc = engine->cache.region.base ? BESS_OK : page_file_open(&engine->cache, engine->cache_pages);
    if (!rc)
        rc = node_open(&(struct node_parts){engine->node_log->log, engine->link, &engine->cache.store,
                                            engine->database, engine->cache_pages, engine->options.wait_ms,
                                            &engine->latch.latch},
                       &engine->node);
    return rc || (engine->server && !engine->shared_log) ? rc : tender_start(engine);
}

static int find_log(struct disk *disk, const struct options *options, unsigned flags,
                    struct node_log **node_log)
{
    bool writes = !(flags & BESS_READ_ONLY);
    int rc = *options->log && !options->mirror_count
                 ? node_log_get(disk, options->log, options->log_bytes, writes, node_log)
                 : BESS_OK;

    /* A reader needs no log. It recovers the one that it is given, unless another process looks after that.
     */
    return !writes && (rc == BESS_NOT_FOUND || rc == BESS_BUSY) ? BESS_OK : rc;
}

static int prepare(struct engine *engine, struct disk *disk, const struct options *options, unsigned flags)
{
    engine->cache_pages = (uint32_t)(options->cache_bytes / PAGE_BYTES);
    engine->options = *options;
    options_name(options, engine->name);
    system_sideline_init(&engine->writer);
    system_latch_init(&engine->latch);
    system_latch_init(&engine->tender_latch);
    int rc = find_log(disk, options, flags, &engine->node_log);
    engine->shared_log = engine->node_log;
    engine->has_home =
        options->networked && !(flags & BESS_READ_ONLY) && (!*options->log || options->mirror_count);
    if (rc || options->networked)
        return rc;
    rc = folder_find(disk, options->path, flags & BESS_CREATE, &engine->folder);
    return rc ? rc : file_describe(&engine->folder, &engine->identity);
}

/* Starts `fresh`, or finds the engine that it would be. ENGINE_EXISTS if it gave way to one by another name,
 * which has closed since. */
static int start_or_find(struct engine *fresh, unsigned flags, struct engine **engine)
{
    for (;;) {
        *engine = find_settled_engine(fresh);
        if (*engine)
            return (*engine)->writable || flags & BESS_READ_ONLY
                       ? BESS_OK
                       : fail(BESS_DENIED, "may not write to \"%s\"; open it with BESS_READ_ONLY",
                              fresh->name);
        if (fresh->database)
            return ENGINE_EXISTS;
        list_append(&engines, &fresh->in_process);
        begin_change(fresh);
        int rc = (fresh->options.networked ? networked_start : embedded_start)(fresh, flags);
        if (rc)
            free_parts(fresh);
        end_change(fresh);
        if (rc)
            list_remove(&fresh->in_process);
        else
            *engine = fresh;
        if (rc != ENGINE_EXISTS)
            return rc;
    }
}

static int try_to_get(struct disk *disk, const struct options *options, unsigned flags,
                      struct engine **engine)
{
    struct engine *fresh = memory_new(struct engine), *found = NULL;
    if (!fresh)
        return fail_memory();
    int rc = prepare(fresh, disk, options, flags);
    if (!rc) {
        lock_engines();
        rc = start_or_find(fresh, flags, &found);
        if (!rc)
            found->handles++;
        unlock_engines();
    }
    if (found != fresh)
        free_engine(fresh);
    if (rc)
        return rc;
    flusher_hasten(&found->node_log->flusher, options->flush_ms);
    *engine = found;
    return BESS_OK;
}

int engine_get(struct disk *disk, const struct options *options, unsigned flags, struct engine **engine)
{
    long page_bytes = sysconf(_SC_PAGESIZE);
    if (page_bytes != PAGE_BYTES)
        return fail(BESS_LIMIT, "this kernel's pages are %ld bytes, and BeSS needs pages of %d", page_bytes,
                    PAGE_BYTES);
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, watch_forks);
    int rc = ENGINE_EXISTS;
    while (rc == ENGINE_EXISTS)
        rc = try_to_get(disk, options, flags, engine);
    return rc;
}

static int stop(struct engine *engine)
{
    tender_stop(engine);
    int rc = node_flush(engine->node);
    if (rc)
        return fail_while(rc, "the last commits may be lost");
    rc = engine->server ? server_health(engine->server) : BESS_OK;
    if (!rc)
        rc = node_stop(engine->node);
    if (!rc && engine->server)
        rc = embedded_stop_server(engine);
    return rc ? fail_while(rc, "every commit is safe in the log, but closing failed") : BESS_OK;
}

static int let_go(struct engine *engine, bool cleanly)
{
    put_off_cancellation();
    int rc = node_flush(engine->node);
    lock_engines();
    bool last = !--engine->handles;
    if (last) {
        begin_change(engine);
        rc = cleanly ? stop(engine) : rc;
        free_parts(engine);
        end_change(engine);
        list_remove(&engine->in_process);
    }
    unlock_engines();
    if (last)
        free_engine(engine);
    return rc;
}

int engine_put(struct engine *engine)
{
    return let_go(engine, true);
}

void engine_abandon(struct engine *engine)
{
    (void)let_go(engine, false);
}
