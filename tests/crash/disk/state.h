/* What the simulated disk's files share. */
#pragma once

#include "bess/base/bytes.h"
#include "bess/os/file.h"
#include "tests/crash/disk/simulated_disk.h"
#include "tests/support/support.h"

enum { NAME_BYTES = 64, INODES_MAX = 512, DESCRIPTORS_MAX = 64, ROOT = 0 };

/* Never changed while it is shared. */
struct block {
    size_t references;
    uint8_t bytes[BLOCK_BYTES];
};

/* A NULL block is zeros. */
struct image {
    struct block **blocks;
    uint64_t size;
};

/* The part of an unsynced write that is in one block. */
struct piece {
    uint64_t write, index;
    uint64_t sectors; /* a bit each */
    struct block *block;
};

struct contents {
    struct image cached, stored;
    struct piece *pieces; /* oldest first */
    size_t piece_count;
    uint64_t writes;
};

/* An inode gives up the name `from` and takes the name `to`. Either may be empty. */
struct naming {
    char from[NAME_BYTES], to[NAME_BYTES];
    int inode;
};

struct namings {
    struct naming *items;
    size_t count;
};

/* In `cached` and `stored`, each item's `to` is a name in the folder. */
struct names {
    struct namings cached, stored, unsynced;
};

struct inode {
    bool is_folder, sync_failed;
    int parent;
    struct contents contents;
    struct names names;
};

struct descriptor {
    enum { DESCRIPTOR_FREE, DESCRIPTOR_OPEN, DESCRIPTOR_LOCK, DESCRIPTOR_DEAD } state;
    int inode;
    bool writable;
};

struct machine {
    struct simulated_disk outside;
    uint64_t random;
    struct inode *inodes[INODES_MAX];
    struct descriptor descriptors[DESCRIPTORS_MAX];
};

/* These end the test if there is no memory. A size of 0 gives NULL. */
void *resized(void *memory, size_t size);
void *duplicate(const void *memory, size_t size);

/* contents.c */
void contents_copy(struct contents *to, const struct contents *from);
void contents_free(struct contents *contents);
void contents_extend(struct contents *contents, uint64_t size);
size_t contents_read(const struct contents *contents, uint8_t *bytes, size_t size, uint64_t offset);
void contents_write(struct contents *contents, const uint8_t *bytes, size_t size, uint64_t offset);
void contents_sync(struct contents *contents);
void contents_sync_last_write(struct contents *contents, uint64_t end);
void contents_fail_sync(struct contents *contents, uint64_t *random);
void contents_forget(struct contents *contents);
void contents_cut_power(struct contents *contents, uint64_t *random);

/* names.c */
void names_copy(struct names *to, const struct names *from);
void names_free(struct names *names);
int names_find(const struct names *names, const char *name); /* an inode, or -ENOENT */
void names_change(struct names *names, const char *from, const char *to, int inode);
void names_sync(struct names *names);
void names_cut_power(struct names *names, uint64_t *random);

/* machine.c */
int inode_add(struct machine *machine, int folder, const char *name, bool is_folder);
uint64_t free_bytes(const struct machine *machine);

/* Returns the inode at `path`, or -errno. If only the last name is missing, *folder is where it would be and
 * `name` is that name; after any other failure *folder is negative. */
int resolve(const struct machine *machine, int start, const char *path, int *folder, char name[NAME_BYTES]);

/* calls.c */
extern const struct disk simulated_calls;
