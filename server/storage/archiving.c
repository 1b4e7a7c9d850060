/* Copying the images in the server's log to its archive, before a checkpoint frees them. */
#include "server/storage/archive.h"

#include "bess/base/memory.h"

#define UNFINISHED_STRETCH_NAME "archive.new"

enum { BATCH_IMAGES = 63, BATCH_BYTES = BATCH_IMAGES * sizeof(struct page_image) };

struct stretch {
    struct stretch_label label;
    struct file file;
    struct page_image *batch;
};

static int count_image(const struct page_image *image, void *arg)
{
    struct stretch_label *label = arg;
    label->checksum = checksum(image, sizeof *image, label->checksum);
    label->count++;
    return BESS_OK;
}

static int write_last_images(const struct stretch *stretch, uint64_t count)
{
    return file_write(&stretch->file, stretch->batch, count * sizeof *stretch->batch,
                      BLOCK_BYTES + (stretch->label.count - count) * sizeof *stretch->batch);
}

static int add_image(const struct page_image *image, void *arg)
{
    struct stretch *stretch = arg;
    stretch->batch[stretch->label.count % BATCH_IMAGES] = *image;
    (void)count_image(image, &stretch->label);
    return stretch->label.count % BATCH_IMAGES ? BESS_OK : write_last_images(stretch, BATCH_IMAGES);
}

static uint64_t first_lsn_of(uint64_t block)
{
    return lsn_at(block, sizeof(struct frame_head));
}

static int fill(struct stretch *stretch, struct log *log)
{
    uint8_t block[BLOCK_BYTES];
    struct stretch_label *label = &stretch->label;
    int rc = images_scan(log, first_lsn_of(label->first), label->end, add_image, stretch);
    if (!rc && label->count % BATCH_IMAGES)
        rc = write_last_images(stretch, label->count % BATCH_IMAGES);
    label_encode(block, &stretch_label_kind, label, sizeof *label);
    if (!rc)
        rc = file_write(&stretch->file, block, sizeof block, 0);
    return rc ? rc : file_sync(&stretch->file);
}

static int write_stretch(const struct archive *archive, struct log *log, uint64_t first, uint64_t end)
{
    const struct file *folder = &archive->folder;
    struct stretch stretch = {
        {archive->database, archive->log, first, end, 0, 0}, {0}, memory_alloc(BATCH_BYTES)};
    char name[STRETCH_NAME_BYTES];
    int rc = stretch.batch ? folder_remove(folder, UNFINISHED_STRETCH_NAME) : fail_memory();
    if (!rc)
        rc = file_open(&stretch.file, folder, UNFINISHED_STRETCH_NAME, DISK_WRITE | DISK_CREATE);
    if (!rc)
        rc = fill(&stretch, log);
    file_close(&stretch.file);
    memory_free(stretch.batch, BATCH_BYTES);
    if (!rc)
        return folder_rename(folder, UNFINISHED_STRETCH_NAME, stretch_name(first, name));
    (void)folder->disk->remove(folder->disk, folder->descriptor,
                               UNFINISHED_STRETCH_NAME); /* to give its room back */
    return rc;
}

static int fail_shared(const struct archive *archive, uint64_t first)
{
    char name[STRETCH_NAME_BYTES];
    return fail(BESS_CORRUPT,
                "\"%s/%s\" was written by another copy of the database; give each an archive of its own",
                archive->folder.path, stretch_name(first, name));
}

/* A copy that is behind must not fill in what has been pruned: a repair would take its files for true. */
static int check_is_last(const struct archive *archive, uint64_t first)
{
    struct numbers firsts = {0};
    int rc = stretches_list(archive, &firsts);
    if (!rc && firsts.count && firsts.items[firsts.count - 1] > first)
        rc = fail_shared(archive, firsts.items[firsts.count - 1]);
    numbers_free(&firsts);
    return rc;
}

/* A file may be there from before a crash or a failed sync, and is then written again. Or a copy of the
 * database's folder has written it, and then it must be neither replaced nor built on. */
static int pass_stretch(const struct archive *archive, struct log *log, uint64_t *first, uint64_t end)
{
    struct file file;
    struct stretch_label found, own = {0};
    int rc = stretch_open(archive, *first, &file, &found);
    if (!rc)
        rc = images_scan(log, first_lsn_of(*first), found.end, count_image, &own);
    if (!rc && (found.end > end || own.count != found.count || own.checksum != found.checksum))
        rc = fail_shared(archive, *first);
    file_close(&file);
    if (!rc)
        rc = write_stretch(archive, log, *first, found.end);
    if (!rc)
        *first = found.end;
    return rc;
}

static int copy_log(const struct archive *archive, struct log *log, uint64_t end)
{
    uint64_t first = archive->log_start;
    int rc = BESS_OK;
    while (!rc && first < end)
        rc = pass_stretch(archive, log, &first, end);
    if (rc != BESS_NOT_FOUND)
        return rc;
    rc = check_is_last(archive, first);
    return rc ? rc : write_stretch(archive, log, first, end);
}

int archive_log(const struct file *folder, struct log *log, uint64_t end)
{
    struct archive archive;
    struct disk *disk = folder->disk;
    void *lock = NULL;
    int rc = archive_open(&archive, folder, log_anchor(log));
    if (rc == BESS_NOT_FOUND)
        return BESS_OK;
    int result = rc ? 0 : disk->lock(disk, archive.folder.descriptor, ARCHIVE_LABEL_NAME, &lock);
    if (result)
        rc = fail_errno(-result, "could not lock \"%s/" ARCHIVE_LABEL_NAME "\"", archive.folder.path);
    if (!rc) {
        rc = copy_log(&archive, log, end);
        disk->unlock(disk, lock);
    }
    file_close(&archive.folder);
    return rc;
}
