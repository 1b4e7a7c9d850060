#include "log/anchor.h"

#include "bess/base/error.h"
#include "bess/format/label.h"

static const struct label_kind anchor_label = {
    {'B', 'e', 'S', 'S', '-', 'l', 'o', 'g'}, LOG_FORMAT_VERSION, "log"};

int anchor_create(const struct file *folder, const struct anchor *anchor)
{
    uint8_t block[BLOCK_BYTES];
    label_encode(block, &anchor_label, anchor, sizeof *anchor);
    struct file file;
    int rc = file_open(&file, folder, "anchor.new", DISK_WRITE | DISK_CREATE);
    for (uint64_t copy = 0; !rc && copy < 2; copy++)
        rc = file_write(&file, block, sizeof block, copy * BLOCK_BYTES);
    if (!rc)
        rc = file_sync(&file);
    file_close(&file);
    return rc ? rc : folder_rename(folder, "anchor.new", "anchor");
}

static int read_newer_copy(struct anchor_file *file, struct anchor *anchor)
{
    struct anchor copies[2];
    int results[2];
    for (uint32_t copy = 2; copy-- > 0;) {
        results[copy] = label_read(&file->file, copy, &anchor_label, &copies[copy], sizeof *copies);
        if (results[copy] && results[copy] != BESS_CORRUPT)
            return results[copy];
    }
    if (results[0] && results[1])
        return BESS_CORRUPT;
    file->newer_copy = results[0] || (!results[1] && copies[1].sequence > copies[0].sequence);
    *anchor = copies[file->newer_copy];
    return BESS_OK;
}

int anchor_open(struct anchor_file *file, const struct file *folder, bool writable)
{
    int rc = file_open(&file->file, folder, "anchor", writable ? DISK_WRITE : 0);
    return rc ? rc : read_newer_copy(file, &file->anchor);
}

int anchor_settle(struct anchor_file *file, struct anchor *anchor)
{
    int rc = file_settle(&file->file);
    return rc ? rc : read_newer_copy(file, anchor);
}

int anchor_store(struct anchor_file *file, struct anchor anchor)
{
    anchor.sequence = file->anchor.sequence + 1;
    uint8_t block[BLOCK_BYTES];
    label_encode(block, &anchor_label, &anchor, sizeof anchor);
    /* The older copy first: it may be a torn one. */
    uint64_t newer = file->newer_copy;
    int rc = file_write_durably(&file->file, block, sizeof block, (1 - newer) * BLOCK_BYTES);
    if (!rc)
        rc = file_write_durably(&file->file, block, sizeof block, newer * BLOCK_BYTES);
    if (!rc)
        file->anchor = anchor;
    return rc;
}

int anchor_peek(const struct file *parent, const char *name, struct anchor *anchor)
{
    struct file folder;
    struct anchor_file file = {0};
    int rc = file_open(&folder, parent, name, DISK_FOLDER);
    if (!rc)
        rc = anchor_open(&file, &folder, false);
    *anchor = file.anchor;
    file_close(&file.file);
    file_close(&folder);
    return rc;
}

bool anchor_is_open(const struct file *parent, const char *name)
{
    struct anchor anchor;
    return anchor_peek(parent, name, &anchor) == BESS_OK && !anchor.closed;
}
