/* Making a database of a backup. It keeps its id, which forwards and OIDs name it by. Its server's log is new
 * and knows no node, so the log of a node that has changes for the original is refused. */
#include "client/backup/restore.h"

#include "bess/base/memory.h"
#include "client/engine/folder.h"
#include "server/storage/storage.h"

#include <limits.h>
#include <stdio.h>

/* Not the name that a creation uses, which the next bess_open would take up and finish. */
#define RESTORING_NAME "data.restoring"

static const char *const log_names[] = {SERVER_LOG_NAME, NODE_LOG_NAME};

struct contents {
    bool unfinished, logs, others;
};

static int note_name(const char *name, void *arg)
{
    struct contents *contents = arg;
    if (!strcmp(name, RESTORING_NAME))
        contents->unfinished = true;
    else if (!strcmp(name, SERVER_LOG_NAME) || !strcmp(name, NODE_LOG_NAME))
        contents->logs = true;
    else if (strcmp(name, "lost+found") != 0)
        contents->others = true;
    return BESS_OK;
}

static int check_empty(const struct file *folder, struct contents *contents)
{
    *contents = (struct contents){0};
    int rc = folder_list(folder, note_name, contents);
    if (rc || (!contents->others && (contents->unfinished || !contents->logs)))
        return rc;
    return fail(BESS_INVALID, "will not restore into \"%s\", which is not empty; name a new or empty folder",
                folder->path);
}

enum { FOUND = 1 };

static int take_name(const char *name, void *copy)
{
    (void)snprintf(copy, NAME_MAX + 1, "%s", name);
    return FOUND;
}

static int remove_log(const struct file *parent, const char *name)
{
    struct file folder;
    char each[NAME_MAX + 1];
    int rc = file_open(&folder, parent, name, DISK_FOLDER);
    if (rc)
        return rc == BESS_NOT_FOUND ? BESS_OK : rc;
    while (!rc && (rc = folder_list(&folder, take_name, each)) == FOUND)
        rc = folder_remove(&folder, each);
    file_close(&folder);
    return rc ? rc : folder_remove(parent, name);
}

/* The name that says what all this is goes last. */
static int remove_unfinished(const struct file *folder)
{
    int rc = BESS_OK;
    for (size_t i = 0; !rc && i < COUNT_OF(log_names); i++)
        rc = remove_log(folder, log_names[i]);
    return rc ? rc : folder_remove(folder, RESTORING_NAME);
}

static void unlock(const struct file *folder, void **lock)
{
    if (*lock)
        folder->disk->unlock(folder->disk, *lock);
    *lock = NULL;
}

static int lock_unfinished(const struct file *folder, void **lock)
{
    struct file file;
    int rc = file_open(&file, folder, RESTORING_NAME, DISK_WRITE | DISK_CREATE);
    file_close(&file);
    if (!rc)
        rc = folder_lock(folder, RESTORING_NAME, lock);
    return rc == BESS_BUSY ? fail(rc, "another restore into \"%s\" is running", folder->path) : rc;
}

/* Once it has the lock, what is in the folder is this restore's to remove. */
static int claim(const struct file *folder, void **lock)
{
    struct contents contents;
    int rc = check_empty(folder, &contents);
    if (!rc && contents.unfinished) {
        rc = lock_unfinished(folder, lock);
        if (!rc)
            rc = check_empty(folder, &contents);
        if (!rc)
            rc = remove_unfinished(folder);
        unlock(folder, lock);
    }
    if (rc)
        return rc;
    rc = lock_unfinished(folder, lock);
    if (!rc) /* another may have come and finished meanwhile */
        rc = check_empty(folder, &contents);
    if (rc && rc != BESS_BUSY) {
        (void)folder->disk->remove(folder->disk, folder->descriptor, RESTORING_NAME);
        unlock(folder, lock);
    }
    return rc;
}

/* No node has records for these pages, so their PSNs start again. Zeros are left as holes. */
static int write_extent(struct area *area, uint32_t extent, const struct directory *directory,
                        const uint8_t *bytes)
{
    struct table table;
    struct extent_pages used = {.extent = extent};
    for (uint32_t i = 0; i < EXTENT_PAGES; i++) {
        bool is_used = directory->pages[i].place != 0;
        table.entries[i] = area_entry(area, extent * EXTENT_PAGES + i, is_used, bytes + page_offset(i));
        if (is_used)
            bit_set(used.bits, i);
    }
    int rc = area_write_table(area, extent, &table);
    for (struct run run = {0, 0}; !rc && pages_next_run(&used, EXTENT_PAGES, &run);)
        rc = area_write(area, run, bytes + page_offset(run.first % EXTENT_PAGES));
    return rc;
}

static int write_data(struct backups *backups, const struct file *folder, struct progress_hook hook)
{
    const struct backup_label *label = &backups->label;
    struct area area = {.label = {label->database, label->home, PAGE_BYTES, EXTENT_PAGES}};
    struct directory directory;
    uint8_t *bytes = memory_alloc(EXTENT_BYTES);
    int rc = bytes ? file_open(&area.file, folder, RESTORING_NAME, DISK_WRITE) : fail_memory();
    if (!rc)
        rc = area_write_header(&area);
    if (!rc)
        rc = area_secure_size(&area, label->extent_count - 1);
    for (uint32_t extent = 0; !rc && extent < label->extent_count; extent++) {
        rc = backups_read_directory(backups, extent, &directory);
        if (!rc)
            rc = backups_read_pages(backups, &directory, bytes);
        if (!rc)
            rc = write_extent(&area, extent, &directory, bytes);
        if (!rc)
            rc = tell_progress(hook, extent + 1, label->extent_count);
    }
    file_close(&area.file);
    memory_free(bytes, EXTENT_BYTES);
    return rc;
}

/* The checkpoint syncs the data file. */
static int write_logs(const struct backup_label *label, const struct file *folder)
{
    struct storage storage = {0};
    int rc = log_create(folder, SERVER_LOG_NAME, label->database);
    if (!rc)
        rc = storage_open(&storage, folder, RESTORING_NAME, true, LOG_LIMIT_MIN);
    storage.area.extent_count = label->extent_count;
    if (!rc)
        rc = journal_checkpoint(&storage, true);
    storage_free(&storage);
    return rc ? rc : log_create(folder, NODE_LOG_NAME, label->database);
}

static int build(struct backups *backups, const struct file *folder, struct progress_hook hook)
{
    int rc = folder_sync(folder);
    if (!rc)
        rc = folder_sync_parent(folder);
    if (!rc)
        rc = write_data(backups, folder, hook);
    if (!rc)
        rc = write_logs(&backups->label, folder);
    return rc ? rc : folder_rename(folder, RESTORING_NAME, DATA_NAME);
}

/* The rename may have been made, and only its sync have failed. */
static void take_back(const struct file *folder)
{
    int result = folder->disk->rename(folder->disk, folder->descriptor, DATA_NAME, RESTORING_NAME);
    if (result == -ENOENT || (!result && folder_sync(folder) == BESS_OK))
        (void)remove_unfinished(folder);
}

int restore(struct backups *backups, const char *target, struct progress_hook hook)
{
    struct disk *disk = backups->folder.disk;
    struct file here = current_folder(disk), folder;
    void *lock = NULL;
    bool is_new = disk->make_folder(disk, here.descriptor, target) == 0;
    int rc = folder_make(&folder, &here, target);
    if (!rc)
        rc = claim(&folder, &lock);
    if (!rc)
        rc = build(backups, &folder, hook);
    struct failure cause;
    failure_keep(&cause, rc);
    if (rc && lock)
        take_back(&folder);
    unlock(&folder, &lock);
    file_close(&folder);
    if (rc && is_new)
        (void)disk->remove(disk, here.descriptor, target);
    return failure_report(&cause);
}
