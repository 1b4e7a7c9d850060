/* The disk seam on a simulated disk, and the faults that a test has asked for. */
#include "tests/crash/disk/state.h"

#include <errno.h>

static struct machine *machine_of(struct disk *disk)
{
    return (struct machine *)disk;
}

/* Counts an operation, and returns the -errno that it is to fail with, or 0. */
static int begin(struct disk *disk, enum operation operation)
{
    struct simulated_disk *outside = &machine_of(disk)->outside;
    if (outside->watch && operation != OPERATION_READ && operation != OPERATION_LOOK)
        outside->watch(outside, outside->watch_arg);
    const struct fault *fault = &outside->fault;
    uint64_t number = ++outside->counts[operation];
    if (fault->operation != operation || !fault_strikes(fault, number))
        return 0;
    outside->failures++;
    return -fault->error;
}

static struct descriptor *descriptor_of(struct disk *disk, int file)
{
    require(file >= 0 && file < DESCRIPTORS_MAX);
    require(machine_of(disk)->descriptors[file].state != DESCRIPTOR_FREE);
    return &machine_of(disk)->descriptors[file];
}

/* NULL if the process that opened it has ended. */
static struct inode *inode_of(struct disk *disk, int file)
{
    const struct descriptor *descriptor = descriptor_of(disk, file);
    return descriptor->state == DESCRIPTOR_DEAD ? NULL : machine_of(disk)->inodes[descriptor->inode];
}

static int look_up(struct disk *disk, int at, const char *path, int *folder, char name[NAME_BYTES])
{
    *folder = -1;
    if (at == DISK_CURRENT_FOLDER)
        return resolve(machine_of(disk), ROOT, path, folder, name);
    return inode_of(disk, at) ? resolve(machine_of(disk), descriptor_of(disk, at)->inode, path, folder, name)
                              : -EIO;
}

static int simulate_open(struct disk *disk, int at, const char *path, unsigned flags)
{
    struct machine *machine = machine_of(disk);
    char name[NAME_BYTES];
    int folder, inode = look_up(disk, at, path, &folder, name);
    bool creates = inode == -ENOENT && folder >= 0 && flags & DISK_CREATE;
    int result = begin(disk, creates ? OPERATION_NAME : OPERATION_LOOK);
    if (!result && creates)
        inode = inode_add(machine, folder, name, false);
    if (result || inode < 0)
        return result ? result : inode;
    if (flags & (machine->inodes[inode]->is_folder ? DISK_WRITE : DISK_FOLDER))
        return machine->inodes[inode]->is_folder ? -EISDIR : -ENOTDIR;
    for (int file = 0; file < DESCRIPTORS_MAX; file++) {
        if (machine->descriptors[file].state == DESCRIPTOR_FREE) {
            machine->descriptors[file] = (struct descriptor){DESCRIPTOR_OPEN, inode, flags & DISK_WRITE};
            return file;
        }
    }
    return -EMFILE;
}

static void simulate_close(struct disk *disk, int file)
{
    descriptor_of(disk, file)->state = DESCRIPTOR_FREE;
}

static int64_t simulate_read(struct disk *disk, int file, void *bytes, size_t size, uint64_t offset)
{
    const struct inode *inode = inode_of(disk, file);
    if (!inode || inode->is_folder)
        return inode ? -EISDIR : -EIO;
    int result = begin(disk, OPERATION_READ);
    return result ? result : (int64_t)contents_read(&inode->contents, bytes, size, offset);
}

static int begin_sync(struct disk *disk, struct inode *inode)
{
    int result = begin(disk, OPERATION_SYNC);
    machine_of(disk)->outside.retried_syncs += inode->sync_failed;
    if (result) {
        inode->sync_failed = true;
        contents_fail_sync(&inode->contents, &machine_of(disk)->random);
    }
    return result;
}

/* Checks a write or an allocation. One that fails may have got part of the way: *size says how far. */
static int begin_range(struct disk *disk, int file, enum operation operation, uint64_t offset, uint64_t *size)
{
    struct machine *machine = machine_of(disk);
    int result = descriptor_of(disk, file)->writable ? begin(disk, operation) : -EBADF;
    if (result)
        *size = result == -EBADF ? 0 : random_below(&machine->random, *size + 1);
    uint64_t held = divide_up(inode_of(disk, file)->contents.cached.size, BLOCK_BYTES) * BLOCK_BYTES;
    if (offset + *size <= held || offset + *size - held <= free_bytes(machine))
        return result;
    *size = max64(held + free_bytes(machine), offset) - offset;
    return result ? result : -ENOSPC;
}

static int simulate_write(struct disk *disk, int file, const void *bytes, size_t size, uint64_t offset,
                          bool durable)
{
    struct inode *inode = inode_of(disk, file);
    if (!inode)
        return -EIO;
    uint64_t done = size;
    int result = begin_range(disk, file, OPERATION_WRITE, offset, &done);
    contents_write(&inode->contents, bytes, done, offset);
    if (!result && durable)
        result = begin_sync(disk, inode);
    if (!result && durable)
        contents_sync_last_write(&inode->contents, offset + size);
    return result;
}

static int simulate_sync(struct disk *disk, int file)
{
    struct inode *inode = inode_of(disk, file);
    int result = inode ? begin_sync(disk, inode) : -EIO;
    if (!result) {
        contents_sync(&inode->contents);
        names_sync(&inode->names);
    }
    return result;
}

static int simulate_allocate(struct disk *disk, int file, uint64_t offset, uint64_t size)
{
    struct inode *inode = inode_of(disk, file);
    if (!inode)
        return -EIO;
    int result = begin_range(disk, file, OPERATION_ALLOCATE, offset, &size);
    if (size)
        contents_extend(&inode->contents, offset + size);
    return result;
}

static int simulate_punch(struct disk *disk, int file, uint64_t offset, uint64_t size)
{
    static const uint8_t zeros[BLOCK_BYTES];
    struct inode *inode = inode_of(disk, file);
    int result = inode ? begin(disk, OPERATION_ALLOCATE) : -EIO;
    for (uint64_t at = offset; !result && at < offset + size; at += BLOCK_BYTES) {
        uint8_t block[BLOCK_BYTES];
        size_t got = contents_read(&inode->contents, block, sizeof block, at);
        if (!all_zero(block, got))
            contents_write(&inode->contents, zeros, got, at);
    }
    return result;
}

static void simulate_forget(struct disk *disk, int file)
{
    struct inode *inode = inode_of(disk, file);
    if (inode)
        contents_forget(&inode->contents);
}

static int simulate_describe(struct disk *disk, int file, struct disk_facts *facts)
{
    const struct inode *inode = inode_of(disk, file);
    int result = inode ? begin(disk, OPERATION_LOOK) : -EIO;
    if (!result)
        *facts = (struct disk_facts){inode->contents.cached.size, 1, descriptor_of(disk, file)->inode, 0};
    return result;
}

static int simulate_make_folder(struct disk *disk, int at, const char *path)
{
    char name[NAME_BYTES];
    int folder, inode = look_up(disk, at, path, &folder, name);
    if (inode >= 0 || folder < 0)
        return inode >= 0 ? -EEXIST : inode;
    int result = begin(disk, OPERATION_NAME);
    if (!result)
        result = free_bytes(machine_of(disk)) ? inode_add(machine_of(disk), folder, name, true) : -ENOSPC;
    return result < 0 ? result : 0;
}

static int simulate_rename(struct disk *disk, int folder, const char *from, const char *to)
{
    struct inode *parent = inode_of(disk, folder);
    int inode = parent ? names_find(&parent->names, from) : -EIO;
    int result = inode < 0 ? inode : begin(disk, OPERATION_NAME);
    if (!result)
        names_change(&parent->names, from, to, inode);
    return result;
}

static int simulate_remove(struct disk *disk, int folder, const char *path)
{
    struct inode **inodes = machine_of(disk)->inodes;
    char name[NAME_BYTES];
    int parent, inode = look_up(disk, folder, path, &parent, name);
    int result = inode < 0                           ? inode
                 : inodes[inode]->names.cached.count ? -ENOTEMPTY
                                                     : begin(disk, OPERATION_NAME);
    if (!result)
        names_change(&inodes[parent]->names, name, "", inode);
    return result;
}

static int simulate_list(struct disk *disk, int folder, disk_visitor *visit, void *arg)
{
    const struct inode *inode = inode_of(disk, folder);
    int result = inode ? begin(disk, OPERATION_LOOK) : -EIO;
    for (size_t i = 0; !result && i < inode->names.cached.count; i++)
        if (visit(inode->names.cached.items[i].to, arg))
            break;
    return result;
}

static int simulate_lock(struct disk *disk, int folder, const char *name, void **token)
{
    struct descriptor *descriptors = machine_of(disk)->descriptors;
    int file = simulate_open(disk, folder, name, DISK_WRITE);
    if (file < 0)
        return file;
    for (size_t i = 0; i < DESCRIPTORS_MAX; i++) {
        if (descriptors[i].state == DESCRIPTOR_LOCK && descriptors[i].inode == descriptors[file].inode) {
            simulate_close(disk, file);
            return -EWOULDBLOCK;
        }
    }
    descriptors[file].state = DESCRIPTOR_LOCK;
    *token = &descriptors[file];
    return 0;
}

static void simulate_unlock(struct disk *disk, void *token)
{
    simulate_close(disk, (int)((struct descriptor *)token - machine_of(disk)->descriptors));
}

static uint64_t simulate_random(struct disk *disk)
{
    return random_next(&machine_of(disk)->random);
}

const struct disk simulated_calls = {
    .open = simulate_open,
    .close = simulate_close,
    .read = simulate_read,
    .write = simulate_write,
    .sync = simulate_sync,
    .sync_folder = simulate_sync,
    .allocate = simulate_allocate,
    .punch = simulate_punch,
    .forget = simulate_forget,
    .describe = simulate_describe,
    .make_folder = simulate_make_folder,
    .rename = simulate_rename,
    .remove = simulate_remove,
    .list = simulate_list,
    .lock = simulate_lock,
    .unlock = simulate_unlock,
    .random = simulate_random,
};
