/* Open files and folders on a disk, with failures that name them. All zero is a closed one. */
#pragma once

#include "bess/os/disk.h"

/* The unit that a power cut may tear. A block that holds anything acknowledged is never written again,
 * unless a log can restore it. */
enum { BLOCK_BYTES = 4096 };

struct file {
    struct disk *disk;
    int descriptor;
    char *path; /* for messages alone: the program may change its working folder */
};

/* What relative paths start from. It needs no closing. */
struct file current_folder(struct disk *disk);

/* `flags` are disk_open_flags. */
int file_open(struct file *file, const struct file *folder, const char *name, unsigned flags);
void file_close(struct file *file);

/* A file that ends too soon is BESS_CORRUPT. */
int file_read(const struct file *file, void *bytes, size_t size, uint64_t offset);
int file_write(const struct file *file, const void *bytes, size_t size, uint64_t offset);
int file_write_durably(const struct file *file, const void *bytes, size_t size, uint64_t offset);
int file_sync(const struct file *file);
int file_allocate(const struct file *file, uint64_t offset, uint64_t size);
int file_punch(const struct file *file, uint64_t offset, uint64_t size);
int file_describe(const struct file *file, struct disk_facts *facts);

/* Makes reads show what will survive a power cut. After a crash the kernel may hold bytes that it has yet
 * to write, and after a failed sync, bytes that it never will. */
int file_settle(const struct file *file);

/* Opens a folder, making it first if there is none. Its name is durable after folder_sync_parent. */
int folder_make(struct file *folder, const struct file *parent, const char *name);
int folder_sync(const struct file *folder);
int folder_sync_parent(const struct file *folder);

/* Both are durable when they return. */
int folder_rename(const struct file *folder, const char *from, const char *to);
int folder_remove(const struct file *folder, const char *name);

/* Stops at the first failure that `visit` returns, and returns it. */
int folder_list(const struct file *folder, disk_visitor *visit, void *arg);
