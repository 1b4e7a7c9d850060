#include "bess/os/file.h"

#include "bess/base/error.h"
#include "bess/base/memory.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

struct file current_folder(struct disk *disk)
{
    return (struct file){.disk = disk, .descriptor = DISK_CURRENT_FOLDER};
}

static char *join(const struct file *folder, const char *name)
{
    const char *start = folder->path ? folder->path : "";
    const char *slash = *start && start[strlen(start) - 1] != '/' ? "/" : "";
    size_t size = strlen(start) + strlen(slash) + strlen(name) + 1;
    char *path = memory_alloc(size);
    if (path)
        (void)snprintf(path, size, "%s%s%s", start, slash, name);
    return path;
}

int file_open(struct file *file, const struct file *folder, const char *name, unsigned flags)
{
    *file = (struct file){0};
    char *path = join(folder, name);
    if (!path)
        return fail_memory();
    int descriptor = folder->disk->open(folder->disk, folder->descriptor, name, flags);
    if (descriptor >= 0) {
        *file = (struct file){folder->disk, descriptor, path};
        return BESS_OK;
    }
    int rc = fail_errno(-descriptor, "could not open \"%s\"", path);
    memory_free(path, strlen(path) + 1);
    return descriptor == -ENOTDIR || descriptor == -EISDIR ? BESS_CORRUPT : rc;
}

void file_close(struct file *file)
{
    if (!file->path)
        return;
    file->disk->close(file->disk, file->descriptor);
    memory_free(file->path, strlen(file->path) + 1);
    *file = (struct file){0};
}

static int outcome(int result, const char *verb, const struct file *file)
{
    return result < 0 ? fail_errno(-result, "could not %s \"%s\"", verb, file->path) : BESS_OK;
}

int file_read(const struct file *file, void *bytes, size_t size, uint64_t offset)
{
    int64_t done = file->disk->read(file->disk, file->descriptor, bytes, size, offset);
    if (done < 0)
        return outcome((int)done, "read", file);
    if ((size_t)done < size)
        return fail(BESS_CORRUPT, "\"%s\" is cut short before byte %" PRIu64, file->path, offset + size);
    return BESS_OK;
}

int file_write(const struct file *file, const void *bytes, size_t size, uint64_t offset)
{
    return outcome(file->disk->write(file->disk, file->descriptor, bytes, size, offset, false), "write",
                   file);
}

int file_write_durably(const struct file *file, const void *bytes, size_t size, uint64_t offset)
{
    return outcome(file->disk->write(file->disk, file->descriptor, bytes, size, offset, true), "write", file);
}

int file_sync(const struct file *file)
{
    return outcome(file->disk->sync(file->disk, file->descriptor), "sync", file);
}

int file_allocate(const struct file *file, uint64_t offset, uint64_t size)
{
    return outcome(file->disk->allocate(file->disk, file->descriptor, offset, size), "extend", file);
}

int file_punch(const struct file *file, uint64_t offset, uint64_t size)
{
    return outcome(file->disk->punch(file->disk, file->descriptor, offset, size), "free blocks of", file);
}

int file_describe(const struct file *file, struct disk_facts *facts)
{
    return outcome(file->disk->describe(file->disk, file->descriptor, facts), "examine", file);
}

int file_settle(const struct file *file)
{
    int rc = file_sync(file);
    if (!rc)
        file->disk->forget(file->disk, file->descriptor);
    return rc;
}

int folder_make(struct file *folder, const struct file *parent, const char *name)
{
    int result = parent->disk->make_folder(parent->disk, parent->descriptor, name);
    int rc = file_open(folder, parent, name, DISK_FOLDER);
    if (rc == BESS_NOT_FOUND && result < 0)
        return fail_errno(-result, "could not create \"%s%s%s\"", parent->path ? parent->path : "",
                          parent->path ? "/" : "", name);
    return rc;
}

int folder_sync(const struct file *folder)
{
    return outcome(folder->disk->sync_folder(folder->disk, folder->descriptor), "sync", folder);
}

int folder_sync_parent(const struct file *folder)
{
    struct file parent;
    int rc = file_open(&parent, folder, "..", DISK_FOLDER);
    if (rc == BESS_DENIED) /* a folder that may be entered but not read cannot be synced by anyone here */
        return BESS_OK;
    if (!rc)
        rc = folder_sync(&parent);
    file_close(&parent);
    return rc;
}

int folder_rename(const struct file *folder, const char *from, const char *to)
{
    int result = folder->disk->rename(folder->disk, folder->descriptor, from, to);
    if (result < 0)
        return fail_errno(-result, "could not rename \"%s/%s\"", folder->path, from);
    return folder_sync(folder);
}

int folder_remove(const struct file *folder, const char *name)
{
    int result = folder->disk->remove(folder->disk, folder->descriptor, name);
    if (result == -ENOENT)
        return BESS_OK;
    if (result < 0)
        return fail_errno(-result, "could not remove \"%s/%s\"", folder->path, name);
    return folder_sync(folder);
}

struct listing {
    disk_visitor *visit;
    void *arg;
    int status;
};

static int visit_name(const char *name, void *arg)
{
    struct listing *listing = arg;
    listing->status = listing->visit(name, listing->arg);
    return listing->status;
}

int folder_list(const struct file *folder, disk_visitor *visit, void *arg)
{
    struct listing listing = {visit, arg, BESS_OK};
    int result = folder->disk->list(folder->disk, folder->descriptor, visit_name, &listing);
    return listing.status ? listing.status : outcome(result, "list", folder);
}
