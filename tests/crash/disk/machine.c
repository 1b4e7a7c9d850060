/* A simulated disk as a whole: its inodes, its space, copies of it, and crashes. */
#include "tests/crash/disk/state.h"

#include <errno.h>

void *resized(void *memory, size_t size)
{
    if (!size) {
        free(memory);
        return NULL;
    }
    void *moved = realloc(memory, size);
    if (!moved)
        abort();
    return moved;
}

void *duplicate(const void *memory, size_t size)
{
    return size ? memcpy(resized(NULL, size), memory, size) : NULL;
}

static bool is_live(const struct descriptor *descriptor)
{
    return descriptor->state == DESCRIPTOR_OPEN || descriptor->state == DESCRIPTOR_LOCK;
}

/* Marks an inode and what it leads to: by the names that a program sees, or by `all` that may come back. */
static void reach(const struct machine *machine, int inode, bool all, bool reached[INODES_MAX])
{
    if (reached[inode])
        return;
    reached[inode] = true;
    const struct names *names = &machine->inodes[inode]->names;
    const struct namings lists[] = {names->cached, names->stored, names->unsynced};
    for (size_t list = 0; list < (all ? COUNT_OF(lists) : 1); list++)
        for (size_t i = 0; i < lists[list].count; i++)
            reach(machine, lists[list].items[i].inode, all, reached);
}

static void reach_live(const struct machine *machine, bool all, bool reached[INODES_MAX])
{
    reach(machine, ROOT, all, reached);
    for (size_t i = 0; i < DESCRIPTORS_MAX; i++)
        if (is_live(&machine->descriptors[i]))
            reach(machine, machine->descriptors[i].inode, all, reached);
}

static uint64_t bytes_of(const struct machine *machine, const bool reached[INODES_MAX])
{
    uint64_t blocks = 0;
    for (size_t i = ROOT + 1; i < INODES_MAX; i++)
        if (reached[i])
            blocks += machine->inodes[i]->is_folder +
                      divide_up(machine->inodes[i]->contents.cached.size, BLOCK_BYTES);
    return blocks * BLOCK_BYTES;
}

uint64_t free_bytes(const struct machine *machine)
{
    bool reached[INODES_MAX] = {0};
    reach_live(machine, false, reached);
    uint64_t capacity = machine->outside.capacity_bytes / BLOCK_BYTES * BLOCK_BYTES;
    return capacity - min64(capacity, bytes_of(machine, reached));
}

static void free_inodes(struct machine *machine, const bool spared[INODES_MAX])
{
    for (size_t i = 0; i < INODES_MAX; i++) {
        if (spared[i] || !machine->inodes[i])
            continue;
        contents_free(&machine->inodes[i]->contents);
        names_free(&machine->inodes[i]->names);
        free(machine->inodes[i]);
        machine->inodes[i] = NULL;
    }
}

static int unused_inode(struct machine *machine)
{
    bool reached[INODES_MAX] = {0};
    reach_live(machine, true, reached);
    free_inodes(machine, reached);
    for (int i = 0; i < INODES_MAX; i++)
        if (!reached[i])
            return i;
    return -ENOSPC;
}

int inode_add(struct machine *machine, int folder, const char *name, bool is_folder)
{
    /* Removed files keep their inodes while they may come back. A file system that runs short commits. */
    int added = unused_inode(machine);
    if (added < 0) {
        names_sync(&machine->inodes[folder]->names);
        added = unused_inode(machine);
    }
    if (added < 0)
        return added;
    struct inode inode = {.is_folder = is_folder, .parent = folder};
    machine->inodes[added] = duplicate(&inode, sizeof inode);
    names_change(&machine->inodes[folder]->names, "", name, added);
    return added;
}

int resolve(const struct machine *machine, int start, const char *path, int *folder, char name[NAME_BYTES])
{
    int inode = *path == '/' ? ROOT : start;
    *folder = -1;
    for (path += strspn(path, "/"); *path && inode >= 0; path += strspn(path, "/")) {
        const struct inode *at = machine->inodes[inode];
        size_t length = strcspn(path, "/");
        if (!at->is_folder || length >= NAME_BYTES)
            return at->is_folder ? -ENAMETOOLONG : -ENOTDIR;
        *(char *)mempcpy(name, path, length) = '\0';
        path += length;
        if (!path[strspn(path, "/")])
            *folder = inode;
        if (strcmp(name, ".") != 0)
            inode = strcmp(name, "..") == 0 ? at->parent : names_find(&at->names, name);
    }
    return inode;
}

static struct machine *new_machine(uint64_t seed)
{
    struct machine machine = {{.disk = simulated_calls, .capacity_bytes = UINT64_MAX}, .random = seed};
    return duplicate(&machine, sizeof machine);
}

struct simulated_disk *simulated_new(uint64_t seed)
{
    struct machine *machine = new_machine(seed);
    machine->inodes[ROOT] = duplicate(&(struct inode){.is_folder = true}, sizeof(struct inode));
    return &machine->outside;
}

void simulated_free(struct simulated_disk *disk)
{
    free_inodes((struct machine *)disk, (bool[INODES_MAX]){0});
    free(disk);
}

struct simulated_disk *simulated_copy(const struct simulated_disk *disk, uint64_t seed)
{
    struct machine *copy = new_machine(seed);
    for (size_t i = 0; i < INODES_MAX; i++) {
        const struct inode *inode = ((const struct machine *)disk)->inodes[i];
        if (!inode)
            continue;
        copy->inodes[i] = duplicate(inode, sizeof *inode);
        copy->inodes[i]->sync_failed = false;
        contents_copy(&copy->inodes[i]->contents, &inode->contents);
        names_copy(&copy->inodes[i]->names, &inode->names);
    }
    return &copy->outside;
}

void simulated_kill(struct simulated_disk *disk)
{
    struct machine *machine = (struct machine *)disk;
    for (size_t i = 0; i < DESCRIPTORS_MAX; i++)
        if (is_live(&machine->descriptors[i]))
            machine->descriptors[i].state = DESCRIPTOR_DEAD;
    for (size_t i = 0; i < INODES_MAX; i++)
        if (machine->inodes[i])
            machine->inodes[i]->sync_failed = false;
}

void simulated_cut_power(struct simulated_disk *disk)
{
    struct machine *machine = (struct machine *)disk;
    simulated_kill(disk);
    for (size_t i = 0; i < INODES_MAX; i++) {
        if (!machine->inodes[i])
            continue;
        contents_cut_power(&machine->inodes[i]->contents, &machine->random);
        names_cut_power(&machine->inodes[i]->names, &machine->random);
    }
}

uint64_t simulated_bytes(const struct simulated_disk *disk, const char *path)
{
    const struct machine *machine = (const struct machine *)disk;
    char name[NAME_BYTES];
    bool reached[INODES_MAX] = {0};
    int folder, inode = resolve(machine, ROOT, path, &folder, name);
    if (inode >= 0)
        reach(machine, inode, false, reached);
    return bytes_of(machine, reached);
}

size_t simulated_open_count(const struct simulated_disk *disk)
{
    size_t count = 0;
    for (size_t i = 0; i < DESCRIPTORS_MAX; i++)
        count += ((const struct machine *)disk)->descriptors[i].state != DESCRIPTOR_FREE;
    return count;
}
