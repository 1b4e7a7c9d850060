/* An engine whose page server is elsewhere, and the thread that tends its node while the program computes. */
#include "client/engine/engine.h"

#include "bess/os/threads.h"
#include "client/remote/tcp_channel.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define LOCK_NAME "lock"

enum { FIRST_WAIT_MIN_MS = 1000, TEND_EVERY_MS = 100 };

int networked_find(struct disk *disk, const struct options *options, unsigned flags, struct file *folder)
{
    struct file here = current_folder(disk);
    if (!(flags & BESS_READ_ONLY))
        return *options->log ? folder_make(folder, &here, options->log)
                             : fail(BESS_INVALID,
                                    "a node that writes needs a log of its own: add ?log=DIR to the URI, or "
                                    "open it with BESS_READ_ONLY");
    /* A reader needs no log, but recovers the one that it is given if that is there. */
    int rc = *options->log ? file_open(folder, &here, options->log, DISK_FOLDER) : BESS_OK;
    return rc == BESS_NOT_FOUND ? BESS_OK : rc;
}

int networked_connect(const struct options *options, bool create, struct channel **channel,
                      struct remote_link **remote)
{
    struct shared_key key;
    int rc = *options->key ? key_read(options->key, &key) : BESS_OK;
    if (!rc)
        rc = tcp_channel_new(&options->server, *options->key ? &key : NULL, channel);
    explicit_bzero(&key, sizeof key);
    if (!rc)
        rc = remote_link_new(*channel,
                             (struct remote_options){options->server.text, options->path, create,
                                                     options->wait_ms, options->impatient},
                             remote);
    if (rc)
        return rc;
    struct link *link = &(*remote)->caller.link;
    return link->calls->connect(link, max64(options->wait_ms, FIRST_WAIT_MIN_MS));
}

static int lock_log(struct engine *engine)
{
    struct file file;
    int rc = file_open(&file, &engine->folder, LOCK_NAME, DISK_WRITE | DISK_CREATE);
    file_close(&file);
    if (!rc)
        rc = folder_lock(&engine->folder, LOCK_NAME, &engine->lock);
    return rc == BESS_BUSY
               ? fail(rc, "the log \"%s\" is in use by another process; each needs one of its own",
                      engine->folder.path)
               : rc;
}

static int open_log(struct engine *engine, unsigned flags)
{
    const struct options *options = &engine->options;
    struct disk *disk = engine->folder.disk ? engine->folder.disk : system_disk();
    struct file here = current_folder(disk);
    uint64_t database = engine->remote->database;
    int rc = engine->lock ? log_open(&here, options->log, LOG_COMMITS, options->log_bytes, &engine->log)
                          : BESS_NOT_FOUND;
    if (rc == BESS_NOT_FOUND && flags & BESS_READ_ONLY)
        return log_open_none(database, disk->random(disk) | 1, engine->name, &engine->log);
    if (rc == BESS_NOT_FOUND) {
        rc = log_create(&here, options->log, database);
        if (!rc)
            rc = log_open(&here, options->log, LOG_COMMITS, options->log_bytes, &engine->log);
    }
    engine->writable = true;
    return rc ? rc : log_check_owner(engine->log, database);
}

static void introduce(struct engine *engine)
{
    struct remote_identity *identity = &engine->remote->identity;
    identity->node = log_anchor(engine->log)->id;
    identity->incarnation = system_disk()->random(system_disk());
    (void)gethostname(identity->host, sizeof identity->host - 1);
    char *path = engine->writable ? realpath(engine->options.log, NULL) : NULL;
    (void)snprintf(identity->log, sizeof identity->log, "%s", path ? path : "");
    free(path);
}

static void *tend(void *arg)
{
    struct engine *engine = arg;
    for (uint64_t period_ms = 1; tcp_channel_await_news(engine->channel, period_ms);) {
        engine_lock(engine);
        node_tend(engine->node);
        period_ms = min64(TEND_EVERY_MS, engine->remote->caller.lease_ms / 8 + 1);
        engine_unlock(engine);
    }
    return NULL;
}

int networked_claim(struct engine *engine, unsigned flags)
{
    int rc = engine->folder.path ? lock_log(engine) : BESS_OK;
    if (rc == BESS_BUSY && flags & BESS_READ_ONLY) { /* its own process looks after that log */
        file_close(&engine->folder);
        rc = BESS_OK;
    }
    return rc;
}

int networked_start(struct engine *engine, unsigned flags)
{
    int rc = networked_connect(&engine->options, flags & BESS_CREATE, &engine->channel, &engine->remote);
    if (!rc)
        rc = open_log(engine, flags);
    if (!rc)
        rc = page_file_open(&engine->cache, engine->cache_pages);
    if (rc)
        return rc;
    introduce(engine);
    engine->home = engine->remote->home;
    engine->link = &engine->remote->caller.link;
    rc = node_open(engine->log, engine->link, &engine->cache.store, engine->cache_pages,
                   engine->options.wait_ms, &engine->node);
    if (rc)
        return rc;
    engine->tender_started = thread_start(&engine->tender, tend, engine);
    return engine->tender_started ? BESS_OK : fail(BESS_LIMIT, "could not start a thread for the node");
}

static void stop_tending(struct engine *engine)
{
    if (!engine->tender_started)
        return;
    tcp_channel_dismiss(engine->channel);
    pthread_join(engine->tender, NULL);
    engine->tender_started = false;
}

int networked_stop(struct engine *engine)
{
    stop_tending(engine);
    return node_stop(engine->node);
}

void networked_free(struct engine *engine)
{
    stop_tending(engine);
    node_free(engine->node);
    if (engine->remote)
        engine->remote->caller.link.calls->close(&engine->remote->caller.link);
    if (engine->channel)
        tcp_channel_free(engine->channel);
    log_free(engine->log);
}
