/* A database's folder, kept in memory, and ways to spoil the real one. Names are like "db/log/anchor". */
#pragma once

#include "tests/support/support.h"

#include <stdint.h>

#undef fail /* Check's; the engine has its own */

#define FOLDER "db"
#define DATA FOLDER "/data"
#define NODE_LOG FOLDER "/log"
#define SERVER_LOG FOLDER "/server-log"

enum { IMAGE_FILES_MAX = 100, IMAGE_NAME_MAX = 64 };

struct image_file {
    char name[IMAGE_NAME_MAX];
    uint8_t *bytes;
    size_t size;
};

struct image {
    struct image_file files[IMAGE_FILES_MAX]; /* in order of name */
    size_t count;
};

void image_take(struct image *image);
void image_free(struct image *image);

/* NULL if there is none. */
const struct image_file *image_find(const struct image *image, const char *name);

/* Makes a file or folder, with all that is in it, as the image has it. */
void image_put(const struct image *image, const char *part);

/* Fails the test unless the folder is exactly the image. */
void image_expect_unchanged(const struct image *image);

/* Whether `name` is `part` or lies inside it. */
bool is_within(const char *name, const char *part);

void remove_all(const char *name);
void write_whole(const char *name, const void *bytes, size_t size);
void write_at(const char *name, uint64_t offset, const void *bytes, size_t size);
void flip_bit(const char *name, uint64_t bit);
