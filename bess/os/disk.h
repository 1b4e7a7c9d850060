/* The seam between the engine and the machine's files and randomness. Tests put a simulated disk here.
 *
 * Each call has the meaning of the system call that it is named for, and returns -errno on failure. Nothing
 * is durable until it is synced: a file's bytes and size by syncing the file, its name by syncing its
 * folder. Use these through file.h. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { DISK_CURRENT_FOLDER = -1 };

enum disk_open_flags {
    DISK_WRITE = 1,
    DISK_CREATE = 2, /* if absent; a present file keeps its bytes */
    DISK_FOLDER = 4,
    DISK_DIRECT = 8, /* a hint: the caller aligns everything to 4 KiB and has no use for the kernel's cache */
};

struct disk_facts {
    uint64_t size, device, inode;
    uint64_t hole_bytes; /* of its size, what takes no room */
};

typedef int disk_visitor(const char *name, void *arg);

struct disk {
    /* Returns a descriptor. `name` is relative to the folder `at`, and may be "..". */
    int (*open)(struct disk *disk, int at, const char *name, unsigned flags);
    void (*close)(struct disk *disk, int file);

    /* Returns the bytes read, which are fewer than `size` only at the end of the file. */
    int64_t (*read)(struct disk *disk, int file, void *bytes, size_t size, uint64_t offset);

    /* Writes everything. `durable` syncs these bytes, and no others, in the same call. */
    int (*write)(struct disk *disk, int file, const void *bytes, size_t size, uint64_t offset, bool durable);
    int (*sync)(struct disk *disk, int file);
    int (*sync_folder)(struct disk *disk, int folder);

    /* Reserves blocks, and extends the file with zeros if need be. */
    int (*allocate)(struct disk *disk, int file, uint64_t offset, uint64_t size);

    /* Makes a range of whole blocks zero, and gives them back to the file system. The size stays. */
    int (*punch)(struct disk *disk, int file, uint64_t offset, uint64_t size);

    /* Drops the file's clean pages from the kernel's cache, so that reads show what the disk holds. */
    void (*forget)(struct disk *disk, int file);
    int (*describe)(struct disk *disk, int file, struct disk_facts *facts);

    int (*make_folder)(struct disk *disk, int at, const char *name);
    int (*rename)(struct disk *disk, int folder, const char *from, const char *to);
    int (*remove)(struct disk *disk, int folder, const char *name); /* a file or an empty folder */

    /* Visits each name but "." and "..", until `visit` returns other than 0. */
    int (*list)(struct disk *disk, int folder, disk_visitor *visit, void *arg);

    /* Locks a file against other processes, or returns -EWOULDBLOCK. The lock follows the file through a
     * rename and ends with this process; a forked child has no part in it. */
    int (*lock)(struct disk *disk, int folder, const char *name, void **token);
    void (*unlock)(struct disk *disk, void *token);

    uint64_t (*random)(struct disk *disk);
};

struct disk *system_disk(void);

/* Moves a new descriptor clear of 0, 1 and 2. In a program that has closed those, a stray printf would
 * otherwise land in the database. Takes and returns a descriptor, or -1 with errno set. */
int descriptor_above_standard(int descriptor);
