/* Opening a storage whose files may be lost, cut short or damaged at the head. What is missing becomes zeros,
 * and a table of zeros is seen to be damaged, so it is safe to stop at any point. */
#include "server/storage/storage.h"

#include "bess/format/label.h"

struct mending {
    struct storage *storage;
    uint32_t number;
    struct file folder, file;
    bool changed;
};

/* BESS_OK if it is this area's; BESS_NOT_FOUND if it is damaged. */
static int judge_label(const struct file *file, const uint8_t *proper)
{
    struct label_kind kind = {.version = DATA_FORMAT_VERSION, .what = "database"};
    uint8_t fields[BLOCK_BYTES - sizeof(struct label_head)];
    memcpy(kind.magic, proper, sizeof kind.magic);
    int rc = label_read(file, 0, &kind, fields, sizeof fields);
    if (rc)
        return rc == BESS_CORRUPT || rc == BESS_IO ? BESS_NOT_FOUND : rc;
    return memcmp(fields, proper + sizeof(struct label_head), sizeof fields) == 0
               ? BESS_OK
               : fail(BESS_CORRUPT, "\"%s\" belongs to another database or area", file->path);
}

/* A link may lead to somebody else's file, which has no sound label either. One of this area's shows by its
 * pages, or is as mend_label leaves it at a power cut: a few zeros, or exactly one block. */
static int check_is_own(const struct mending *mending)
{
    const struct area *area = &mending->storage->area;
    struct disk_facts facts;
    int rc = file_describe(&mending->file, &facts);
    uint8_t bytes[BLOCK_BYTES];
    if (!rc && facts.size < BLOCK_BYTES)
        rc = file_read(&mending->file, bytes, facts.size, 0);
    if (rc || facts.size == BLOCK_BYTES || (facts.size < BLOCK_BYTES && all_zero(bytes, facts.size)))
        return rc;
    for (uint32_t extent = 0; extent < area->extent_count; extent++)
        if (area_of(area, extent) == mending->number && area_is_in(area, &mending->file, extent))
            return BESS_OK;
    return fail(BESS_CORRUPT, "nothing shows that \"%s\" is this database's", mending->file.path);
}

static int mend_label(struct mending *mending, const uint8_t *label)
{
    int rc = check_is_own(mending);
    if (!rc)
        rc = file_allocate(&mending->file, 0, BLOCK_BYTES);
    if (!rc)
        rc = file_sync(&mending->file);
    if (!rc)
        rc = file_write(&mending->file, label, BLOCK_BYTES, 0);
    mending->changed = true;
    return rc ? rc : file_sync(&mending->file);
}

static int mend_header(struct mending *mending)
{
    const struct storage *storage = mending->storage;
    uint8_t label[BLOCK_BYTES];
    if (mending->number == MAIN_AREA)
        area_encode_label(&storage->area, label);
    else
        annex_encode_label(&storage->area, &storage->area.annexes[mending->number], label);
    int rc = judge_label(&mending->file, label);
    if (rc == BESS_NOT_FOUND)
        rc = mend_label(mending, label);
    if (rc)
        return rc;
    rc = stamp_read(&mending->file, &(uint64_t){0});
    if (rc != BESS_CORRUPT && rc != BESS_IO)
        return rc;
    mending->changed = true;
    return stamp_write(&mending->file, storage->log->block);
}

static int mend_size(struct mending *mending)
{
    const struct area *area = &mending->storage->area;
    uint32_t end = area->extent_count;
    while (end > 0 && area_of(area, end - 1) != mending->number)
        end--;
    struct disk_facts facts;
    int rc = file_describe(&mending->file, &facts);
    if (rc || facts.size >= table_position(end))
        return rc;
    mending->changed = true;
    return file_write(&mending->file, "", 1, table_position(end) - 1);
}

static int open_area_folder(const struct area *area, uint32_t number, struct file *folder)
{
    const char *name = areas_name(area, number);
    int rc = annex_open_folder(area, &area->annexes[number], folder);
    return rc == BESS_NOT_FOUND ? fail(rc,
                                       "storage area \"%s\" has no folder; make \"%s/" AREAS_NAME
                                       "/%s\" an empty one, or a link to one",
                                       name, area->folder.path, name)
                                : rc;
}

static int mend_file(struct storage *storage, uint32_t number, const char *name, uint32_t *mended)
{
    struct mending mending = {.storage = storage, .number = number};
    const struct file *folder = number == MAIN_AREA ? &storage->area.folder : &mending.folder;
    int rc = number == MAIN_AREA ? BESS_OK : open_area_folder(&storage->area, number, &mending.folder);
    if (!rc)
        rc = file_open(&mending.file, folder, name, DISK_WRITE | DISK_CREATE);
    if (!rc)
        rc = mend_header(&mending);
    if (!rc)
        rc = mend_size(&mending);
    /* Even if nothing has changed: an earlier repair may have been stopped before this. */
    if (!rc)
        rc = file_settle(&mending.file);
    if (!rc)
        rc = folder_sync(folder);
    *mended += mending.changed;
    file_close(&mending.file);
    file_close(&mending.folder);
    return rc;
}

int storage_mend_files(struct storage *storage, const char *data_name, uint32_t *mended)
{
    struct area *area = &storage->area;
    int rc = BESS_OK;
    for (uint32_t number = 0; !rc && number < AREAS_MAX; number++)
        if (areas_in_use(area, number))
            rc = mend_file(storage, number, number == MAIN_AREA ? data_name : ANNEX_FILE_NAME, mended);
    if (!rc)
        rc = file_open(&area->file, &area->folder, data_name, DISK_WRITE);
    if (!rc)
        rc = restart_check_files(storage);
    if (rc == BESS_CORRUPT)
        error_set("%s; move it away to have it rebuilt", bess_errmsg());
    return rc ? rc : reinstall(storage);
}
