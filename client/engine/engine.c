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

static void free_engine(struct engine *engine)
{
    list_remove(&engine->in_process);
    (engine->options.networked ? networked_free : embedded_free)(engine);
    page_file_close(&engine->cache);
    if (engine->lock)
        engine->folder.disk->unlock(engine->folder.disk, engine->lock);
    file_close(&engine->folder);
    pthread_cond_destroy(&engine->changed);
    pthread_mutex_destroy(&engine->latch);
    memory_delete(engine);
}

static const char *name_of(const struct options *options, char name[PATH_MAX])
{
    if (options->networked)
        (void)snprintf(name, PATH_MAX, "bess://%s/%.*s", options->server.text, BESS_NAME_MAX, options->path);
    else
        memcpy(name, options->path, PATH_MAX);
    return name;
}

static int start(struct engine *engine, unsigned flags)
{
    if (!engine->options.networked)
        return embedded_start(engine, flags);
    int rc = networked_claim(engine, flags);
    if (rc)
        return rc;
    begin_change(engine);
    rc = networked_start(engine, flags);
    end_change(engine);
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
    engine->options = *options;
    name_of(options, engine->name);
    pthread_mutex_init(&engine->latch, NULL);
    pthread_cond_init(&engine->changed, NULL);
    list_init(&engine->waiters);
    list_append(&engines, &engine->in_process);
    int rc = start(engine, flags);
    if (rc) {
        free_engine(engine);
        return rc;
    }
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

static struct engine *find_settled_engine(const struct disk *disk, struct disk_facts identity)
{
    put_off_cancellation();
    struct engine *engine;
    while ((engine = find_engine(disk, identity)) && engine->changing)
        pthread_cond_wait(&engines_settled, &engines_mutex);
    return engine;
}

static int check_shareable(const struct engine *engine, const struct options *options, unsigned flags)
{
    char name[PATH_MAX];
    if ((options->networked || engine->options.networked) &&
        strcmp(name_of(options, name), engine->name) != 0)
        return fail(BESS_BUSY, "\"%s\" is in use for \"%s\"; each database needs a log of its own",
                    engine->folder.path, engine->name);
    if (!engine->writable && !(flags & BESS_READ_ONLY))
        return fail(BESS_DENIED, "may not write to \"%s\"; open it with BESS_READ_ONLY", engine->name);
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

    struct file folder = {0};
    struct disk_facts identity = {0};
    int rc = (options->networked ? networked_find : embedded_find)(disk, options, flags, &folder);
    if (!rc && folder.path)
        rc = file_describe(&folder, &identity);
    if (!rc) {
        lock_engines();
        *engine = folder.path ? find_settled_engine(disk, identity) : NULL;
        rc = *engine ? check_shareable(*engine, options, flags)
                     : add_engine(&folder, identity, options, flags, engine);
        if (!rc)
            (*engine)->handles++;
        unlock_engines();
    }
    file_close(&folder);
    return rc;
}

static int flush(struct engine *engine)
{
    engine_lock(engine);
    int rc = node_flush(engine->node);
    engine_unlock(engine);
    return rc;
}

static int stop(struct engine *engine)
{
    flusher_stop(engine);
    int rc = flush(engine);
    if (rc)
        return fail_while(rc, "the last commits may be lost");
    rc = (engine->options.networked ? networked_stop : embedded_stop)(engine);
    return rc ? fail_while(rc, "every commit is safe in the log, but closing failed") : BESS_OK;
}

int engine_put(struct engine *engine)
{
    put_off_cancellation();
    int rc = BESS_OK;
    lock_engines();
    if (engine->handles > 1) { /* another handle may have the latch while it waits for the server */
        unlock_engines();
        rc = flush(engine);
        lock_engines();
    }
    if (!--engine->handles) {
        begin_change(engine);
        rc = stop(engine);
        end_change(engine);
        free_engine(engine);
    }
    unlock_engines();
    return rc;
}
