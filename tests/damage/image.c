#include "tests/damage/image.h"

#include "bess/base/bytes.h"
#include "bess/os/file.h"

#include <fcntl.h>
#include <ftw.h>
#include <sys/stat.h>
#include <unistd.h>

/* For the visitors of nftw, which take no argument. */
static struct image *taking;
static const struct image *keeping;

static int take_file(const char *name, const struct stat *status, int kind, struct FTW *walk)
{
    (void)walk;
    if (kind != FTW_F)
        return 0;
    require(taking->count < IMAGE_FILES_MAX && strlen(name) < IMAGE_NAME_MAX);
    struct image_file *file = &taking->files[taking->count++];
    memcpy(file->name, name, strlen(name) + 1);
    file->size = status->st_size;
    file->bytes = malloc(file->size + 1);
    int descriptor = open(name, O_RDONLY);
    require(read(descriptor, file->bytes, file->size) == status->st_size);
    return close(descriptor);
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(((const struct image_file *)a)->name, ((const struct image_file *)b)->name);
}

void image_take(struct image *image)
{
    image->count = 0;
    taking = image;
    require(nftw(FOLDER, take_file, 8, FTW_PHYS) == 0);
    taking = NULL;
    qsort(image->files, image->count, sizeof *image->files, compare_names);
}

void image_free(struct image *image)
{
    while (image->count)
        free(image->files[--image->count].bytes);
}

const struct image_file *image_find(const struct image *image, const char *name)
{
    for (size_t i = 0; i < image->count; i++)
        if (!strcmp(image->files[i].name, name))
            return &image->files[i];
    return NULL;
}

bool is_within(const char *name, const char *part)
{
    size_t length = strlen(part);
    return !strncmp(name, part, length) && (!name[length] || name[length] == '/');
}

static int remove_unless_kept(const char *name, const struct stat *status, int kind, struct FTW *walk)
{
    (void)status;
    (void)walk;
    for (size_t i = 0; keeping && i < keeping->count; i++)
        if (is_within(keeping->files[i].name, name) &&
            (kind == FTW_F) == !strcmp(keeping->files[i].name, name))
            return 0;
    return remove(name);
}

static void remove_all_but(const struct image *image, const char *name)
{
    keeping = image;
    require(access(name, F_OK) != 0 || nftw(name, remove_unless_kept, 8, FTW_DEPTH | FTW_PHYS) == 0);
    keeping = NULL;
}

void remove_all(const char *name)
{
    remove_all_but(NULL, name);
}

/* Writes only the blocks that differ, so that the database's next sync has little to do. */
void write_whole(const char *name, const void *bytes, size_t size)
{
    static uint8_t present[64 * BLOCK_BYTES];
    const uint8_t *wanted = bytes;
    int descriptor = open(name, O_RDWR | O_CREAT, 0644);
    require(descriptor >= 0 && ftruncate(descriptor, (off_t)size) == 0);
    for (size_t at = 0; at < size; at += BLOCK_BYTES) {
        if (at % sizeof present == 0)
            require(pread(descriptor, present, sizeof present, (off_t)at) > 0);
        size_t part = min64(BLOCK_BYTES, size - at);
        if (memcmp(present + at % sizeof present, wanted + at, part) != 0)
            require(pwrite(descriptor, wanted + at, part, (off_t)at) == (ssize_t)part);
    }
    close(descriptor);
}

void image_put(const struct image *image, const char *part)
{
    remove_all_but(image, part);
    const char *folders[] = {FOLDER, NODE_LOG, SERVER_LOG};
    for (size_t i = 0; i < COUNT_OF(folders); i++)
        if (is_within(folders[i], part))
            (void)mkdir(folders[i], 0755); /* it is usually there */
    for (size_t i = 0; i < image->count; i++)
        if (is_within(image->files[i].name, part))
            write_whole(image->files[i].name, image->files[i].bytes, image->files[i].size);
}

void image_expect_unchanged(const struct image *image)
{
    struct image now;
    image_take(&now);
    ck_assert_uint_eq(now.count, image->count);
    for (size_t i = 0; i < now.count; i++) {
        const struct image_file *a = &now.files[i], *b = &image->files[i];
        if (strcmp(a->name, b->name) != 0 || a->size != b->size || memcmp(a->bytes, b->bytes, a->size) != 0)
            ck_abort_msg("%s was written to", b->name);
    }
    image_free(&now);
}

void write_at(const char *name, uint64_t offset, const void *bytes, size_t size)
{
    int descriptor = open(name, O_WRONLY);
    require(pwrite(descriptor, bytes, size, (off_t)offset) == (ssize_t)size);
    close(descriptor);
}

void flip_bit(const char *name, uint64_t bit)
{
    uint8_t byte = 0;
    int descriptor = open(name, O_RDONLY);
    require(pread(descriptor, &byte, 1, (off_t)(bit / 8)) == 1);
    close(descriptor);
    byte ^= 1U << bit % 8;
    write_at(name, bit / 8, &byte, 1);
}
