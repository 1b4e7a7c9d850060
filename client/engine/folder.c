#include "client/engine/folder.h"

#include "client/map/region.h"
#include "log/log.h"
#include "server/server.h"
#include "server/storage/records.h"

/* Another process finished creating the database while this one was looking. */
enum { LOOK_AGAIN = 1 };

struct contents {
    bool data, unfinished, logs, foreign;
};

static int note_name(const char *name, void *arg)
{
    struct contents *contents = arg;
    if (!strcmp(name, DATA_NAME))
        contents->data = true;
    else if (!strcmp(name, UNFINISHED_NAME))
        contents->unfinished = true;
    else if (!strcmp(name, SERVER_LOG_NAME))
        contents->logs = true;
    else if (strcmp(name, "lost+found") != 0)
        contents->foreign = true;
    return BESS_OK;
}

int folder_lock(const struct file *folder, const char *name, void **lock)
{
    int result = folder->disk->lock(folder->disk, folder->descriptor, name, lock);
    if (result == 0)
        return BESS_OK;
    *lock = NULL;
    if (result == -EWOULDBLOCK)
        return fail(
            BESS_BUSY,
            "\"%s\" is open in another process; close it there first. To share it, run \"bess serve\" on "
            "the folder that holds it, as in: bess serve \"%s/..\"",
            folder->path, folder->path);
    if (result == -ENODEV || result == -EISDIR)
        return fail(BESS_CORRUPT, "\"%s/%s\" is not a BeSS database file", folder->path, name);
    return fail_errno(-result, "could not open and lock \"%s/%s\"", folder->path, name);
}

int folder_lock_log(const struct file *folder, void **lock)
{
    struct file file;
    int rc = file_open(&file, folder, LOG_LOCK_NAME, DISK_WRITE | DISK_CREATE);
    file_close(&file);
    if (!rc)
        rc = folder_lock(folder, LOG_LOCK_NAME, lock);
    return rc == BESS_BUSY
               ? fail(rc,
                      "the log \"%s\" is in use by another process; each needs one of its own, or "
                      "they can share one through \"bess node\"",
                      folder->path)
               : rc;
}

static int build(const struct file *folder)
{
    uint64_t database, home = region_choose_home(folder->disk->random(folder->disk));
    int rc = folder_sync(folder);
    if (!rc)
        rc = folder_sync_parent(folder);
    if (!rc)
        rc = server_create(folder, UNFINISHED_NAME, home, &database);
    if (!rc)
        rc = log_create(folder, NODE_LOG_NAME, database);
    return rc ? rc : folder_rename(folder, UNFINISHED_NAME, DATA_NAME);
}

static int create_database(const struct file *folder, void **lock)
{
    struct file file;
    int rc = file_open(&file, folder, UNFINISHED_NAME, DISK_WRITE | DISK_CREATE);
    file_close(&file);
    if (!rc)
        rc = folder_lock(folder, UNFINISHED_NAME, lock);
    if (rc)
        return rc == BESS_NOT_FOUND ? LOOK_AGAIN : rc;

    rc = file_open(&file, folder, DATA_NAME, 0);
    file_close(&file);
    if (rc == BESS_NOT_FOUND) {
        rc = build(folder);
    } else if (!rc) {
        rc = folder_remove(folder, UNFINISHED_NAME);
        rc = rc ? rc : LOOK_AGAIN;
    }
    if (rc) {
        folder->disk->unlock(folder->disk, *lock);
        *lock = NULL;
    }
    return rc;
}

static int claim_once(const struct file *folder, bool create, void **lock)
{
    int rc = folder_lock(folder, DATA_NAME, lock);
    if (rc != BESS_NOT_FOUND)
        return rc;
    struct contents contents = {0};
    rc = folder_list(folder, note_name, &contents);
    if (rc || contents.data)
        return rc ? rc : LOOK_AGAIN;
    if (contents.logs && !contents.unfinished)
        return fail(BESS_CORRUPT, "\"%s/" DATA_NAME "\" is missing", folder->path);
    if (!create)
        return fail(BESS_NOT_FOUND, "there is no database in \"%s\"", folder->path);
    if (contents.foreign && !contents.unfinished)
        return fail(BESS_INVALID,
                    "will not create a database in \"%s\", which holds other files; name a new or "
                    "empty folder",
                    folder->path);
    return create_database(folder, lock);
}

int folder_find(struct disk *disk, const char *path, bool create, struct file *folder)
{
    struct file here = current_folder(disk);
    int rc = create ? folder_make(folder, &here, path) : file_open(folder, &here, path, DISK_FOLDER);
    if (rc == BESS_CORRUPT)
        return fail(rc, "\"%s\" is not a BeSS database, which is a folder", path);
    if (rc == BESS_NOT_FOUND && !create)
        return fail(rc, "there is no database at \"%s\"", path);
    return rc;
}

int folder_claim(const struct file *folder, bool create, void **lock)
{
    int rc = claim_once(folder, create, lock);
    if (rc == LOOK_AGAIN)
        rc = claim_once(folder, create, lock);
    return rc == LOOK_AGAIN ? fail(BESS_CORRUPT, "\"%s/" DATA_NAME "\" leads nowhere", folder->path) : rc;
}

bool folder_log_is_open(const char *path)
{
    struct file here = current_folder(system_disk()), folder = {0};
    bool is_open =
        file_open(&folder, &here, path, DISK_FOLDER) == BESS_OK && anchor_is_open(&folder, NODE_LOG_NAME);
    file_close(&folder);
    return is_open;
}
