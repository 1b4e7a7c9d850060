#include "client/engine/node_log.h"

#include "bess/base/memory.h"
#include "bess/os/cancel.h"
#include "client/engine/folder.h"
#include "log/keeper/keeper.h"

#include <stdlib.h>

static struct list node_logs = {&node_logs, &node_logs};
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

static struct node_log *node_log_at(struct list *link)
{
    return CONTAINER_OF(link, struct node_log, in_process);
}

static void lock_all(void)
{
    pthread_mutex_lock(&mutex);
}

static void unlock_all(void)
{
    pthread_mutex_unlock(&mutex);
}

static void disown_all(void)
{
    list_each (at, &node_logs)
        node_log_at(at)->inherited = true;
    unlock_all();
}

static void watch_forks(void)
{
    pthread_atfork(lock_all, unlock_all, disown_all);
}

static struct node_log *allocate(void)
{
    struct node_log *node_log = memory_new(struct node_log);
    if (!node_log)
        return NULL;
    node_log->users = 1;
    node_log->incarnation = system_disk()->random(system_disk());
    list_init(&node_log->in_process);
    system_latch_init(&node_log->latch);
    system_latch_init(&node_log->write_latch);
    system_latch_init(&node_log->tended_latch);
    list_init(&node_log->tended);
    flusher_init(&node_log->flusher);
    return node_log;
}

static void take_log(struct node_log *node_log, struct log *log)
{
    node_log->log = node_log->flusher.log = log;
    node_log->id = log_anchor(log)->id;
    log->latch = &node_log->latch.latch;
    log->write_latch = &node_log->write_latch.latch;
}

static void release(struct node_log *node_log)
{
    list_remove(&node_log->in_process);
    flusher_free(&node_log->flusher);
    log_free(node_log->log);
    if (node_log->lock)
        node_log->folder.disk->unlock(node_log->folder.disk, node_log->lock);
    file_close(&node_log->folder);
    system_latch_destroy(&node_log->latch);
    system_latch_destroy(&node_log->write_latch);
    system_latch_destroy(&node_log->tended_latch);
    memory_delete(node_log);
}

int node_log_adopt(struct log *log, struct node_log **node_log)
{
    *node_log = allocate();
    if (!*node_log) {
        log_free(log);
        return fail_memory();
    }
    take_log(*node_log, log);
    return BESS_OK;
}

static int open_log(struct node_log *node_log, const char *path, uint64_t log_bytes, bool create)
{
    struct file here = current_folder(node_log->folder.disk);
    struct log *log;
    int rc = folder_lock_log(&node_log->folder, &node_log->lock);
    if (!rc && anchor_is_open(&node_log->folder, JOURNAL_NAME))
        rc = fail(BESS_INVALID,
                  "the log \"%s\" followed mirrors, which may have later commits; give the same mirror "
                  "option",
                  path);
    if (rc)
        return rc;
    rc = log_open(&here, path, LOG_COMMITS, log_bytes, &log);
    if (rc == BESS_NOT_FOUND && create) {
        rc = log_create(&here, path, 0);
        if (!rc)
            rc = log_open(&here, path, LOG_COMMITS, log_bytes, &log);
    }
    if (rc)
        return rc;
    take_log(node_log, log);
    int error = realpath(path, node_log->path) ? 0 : errno;
    return error ? fail_errno(error, "could not find the whole path of \"%s\"", path) : BESS_OK;
}

static struct node_log *find(const struct node_log *wanted)
{
    list_each (at, &node_logs) {
        struct node_log *each = node_log_at(at);
        if (!each->inherited && each->folder.disk == wanted->folder.disk &&
            each->identity.device == wanted->identity.device &&
            each->identity.inode == wanted->identity.inode)
            return each;
    }
    return NULL;
}

int node_log_get(struct disk *disk, const char *path, uint64_t log_bytes, bool create,
                 struct node_log **node_log)
{
    put_off_cancellation();
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, watch_forks);
    struct node_log *fresh = allocate();
    if (!fresh)
        return fail_memory();
    struct file here = current_folder(disk);
    int rc = create ? folder_make(&fresh->folder, &here, path)
                    : file_open(&fresh->folder, &here, path, DISK_FOLDER);
    if (!rc)
        rc = file_describe(&fresh->folder, &fresh->identity);
    lock_all();
    *node_log = rc ? NULL : find(fresh);
    if (*node_log)
        (*node_log)->users++;
    else if (!rc)
        rc = open_log(fresh, path, log_bytes, create);
    if (rc || *node_log) {
        release(fresh);
    } else {
        list_append(&node_logs, &fresh->in_process);
        *node_log = fresh;
    }
    unlock_all();
    return rc;
}

void node_log_put(struct node_log *node_log)
{
    put_off_cancellation();
    if (node_log && !node_log->folder.path) {
        release(node_log);
    } else if (node_log) {
        lock_all();
        if (!--node_log->users)
            release(node_log);
        unlock_all();
    }
}
