#include "server/storage/storage.h"

#include "bess/base/memory.h"

int storage_create(const struct file *folder, const char *data_name, uint64_t home, uint64_t *database)
{
    struct area area = {0};
    int rc = file_open(&area.file, folder, data_name, DISK_WRITE);
    if (!rc)
        rc = area_format(&area, home);
    file_close(&area.file);
    *database = area.label.database;
    return rc ? rc : log_create(folder, SERVER_LOG_NAME, *database);
}

static int take_log(struct storage *storage, const struct file *folder, bool writable, uint64_t log_bytes)
{
    storage->area.folder = *folder;
    storage->area.open_flags = writable ? DISK_WRITE : 0;
    int result =
        folder->disk->lock(folder->disk, folder->descriptor, SERVER_LOG_NAME "/anchor", &storage->lock);
    if (result)
        storage->lock = NULL;
    if (result == -EWOULDBLOCK)
        return fail(BESS_BUSY, "\"%s\" is open in another process; stop that, or the server that has it",
                    folder->path);
    int rc =
        log_open(folder, SERVER_LOG_NAME, writable ? LOG_BATCHES : LOG_INSPECT, log_bytes, &storage->log);
    if (rc == BESS_NOT_FOUND)
        return fail_while(BESS_CORRUPT, "the page server's log is missing");
    return rc || !result ? rc : fail_errno(-result, "could not lock \"%s\"", storage->log->anchor.file.path);
}

static int open_log(struct storage *storage, const struct file *folder, bool writable, uint64_t log_bytes)
{
    int rc = take_log(storage, folder, writable, log_bytes);
    if (!rc && log_anchor(storage->log)->database != storage->area.label.database)
        rc = fail(BESS_CORRUPT, "\"%s\" and \"%s\" belong to different databases",
                  storage->log->anchor.file.path, storage->area.file.path);
    /* Whoever created the database may have been stopped before its name was durable. */
    if (!rc && writable && log_anchor(storage->log)->epoch == 0)
        rc = folder_sync(folder);
    if (!rc && !writable && !log_anchor(storage->log)->closed)
        rc = fail(BESS_DENIED, "\"%s\" was not closed cleanly; open it once as a user who may write to it",
                  folder->path);
    return rc;
}

int storage_open(struct storage *storage, const struct file *folder, const char *data_name, bool writable,
                 uint64_t log_bytes)
{
    int rc = file_open(&storage->area.file, folder, data_name, writable ? DISK_WRITE : 0);
    if (!rc)
        rc = area_read_label(&storage->area);
    if (!rc)
        rc = open_log(storage, folder, writable, log_bytes);
    if (!rc)
        rc = restart_read_log(storage);
    return rc ? rc : restart_check_files(storage);
}

int storage_open_log(struct storage *storage, const struct file *folder, uint64_t log_bytes)
{
    int rc = take_log(storage, folder, true, log_bytes);
    return rc ? rc : restart_read_log(storage);
}

int storage_health(const struct storage *storage)
{
    return failure_report(storage->failure.status ? &storage->failure : &storage->log->failure);
}

static int keep_if_failed(struct flush *flush, int status)
{
    return status ? failure_keep(&flush->failure, status) : BESS_OK;
}

void storage_flush(struct storage *storage, struct flush *flush)
{
    int rc = storage_health(storage);
    if (!rc)
        rc = reinstall(storage);
    keep_if_failed(flush, rc);

    /* One note's failure, such as an extent that the disk has no room for, need not be another's. */
    list_each (at, &flush->notes) {
        struct note *note = CONTAINER_OF(at, struct note, link);
        note->status = rc ? rc : keep_if_failed(flush, journal_note(storage, note));
    }
    if (!rc)
        rc = storage_health(storage);
    if (!rc)
        rc = log_force(storage->log, log_end(storage->log));
    if (keep_if_failed(flush, rc))
        list_each (at, &flush->notes)
            CONTAINER_OF(at, struct note, link)->status = rc;
    flush->pages_status =
        rc || !flush->with_pages ? rc : keep_if_failed(flush, write_back(storage, &flush->pages));
    if (flush->placing.wanted)
        flush->placing.status = rc ? rc : keep_if_failed(flush, place(storage, &flush->placing));
}

int storage_stop(struct storage *storage)
{
    int rc = reinstall(storage);
    bool owes_archive = journal_is_kept(storage) && storage->log->access != LOG_INSPECT;
    return rc || (log_anchor(storage->log)->closed && !owes_archive) ? rc : journal_checkpoint(storage, true);
}

struct recorded_node *storage_enter_node(struct storage *storage, uint64_t id)
{
    struct recorded_node *node = map_enter(&storage->nodes, id, sizeof *node);
    if (node)
        node->id = id;
    return node;
}

static void free_node(struct recorded_node *node)
{
    map_free(&node->intents, 0);
    map_free(&node->stable, sizeof(uint64_t));
    memory_delete(node);
}

void storage_forget_node(struct storage *storage, uint64_t id)
{
    struct recorded_node *node = map_get(&storage->nodes, id);
    if (node) {
        map_remove(&storage->nodes, id);
        free_node(node);
    }
}

static void forget_stable(struct recorded_node *node, uint32_t page)
{
    uint64_t *stable = map_get(&node->stable, page);
    if (stable) {
        map_remove(&node->stable, page);
        memory_delete(stable);
    }
}

void storage_end_intent(struct recorded_node *node, uint32_t extent)
{
    map_remove(&node->intents, extent);
    for (uint32_t i = 0; node->stable.count && i < EXTENT_PAGES; i++)
        forget_stable(node, extent * EXTENT_PAGES + i);
}

void storage_forget_stable(struct storage *storage, uint32_t page)
{
    map_each (entry, &storage->nodes)
        forget_stable(entry->value, page);
}

/* A node with no intent has nothing to replay. */
int storage_note_stable(struct storage *storage, struct stable_entry entry)
{
    struct recorded_node *node = map_get(&storage->nodes, entry.node);
    if (!node || !map_get(&node->intents, extent_of(entry.page)))
        return BESS_OK;
    forget_stable(node, entry.page);
    uint64_t *stable = map_add_new(&node->stable, entry.page, sizeof *stable);
    if (!stable)
        return fail_memory();
    *stable = entry.stable;
    return BESS_OK;
}

void storage_free(struct storage *storage)
{
    map_each (entry, &storage->nodes)
        free_node(entry->value);
    map_free(&storage->nodes, 0);
    log_free(storage->log);
    if (storage->lock)
        storage->area.folder.disk->unlock(storage->area.folder.disk, storage->lock);
    areas_free(&storage->area);
    file_close(&storage->area.file);
    memory_free(storage->staging, STAGING_BYTES);
}
