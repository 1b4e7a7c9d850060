/* Media recovery. A page's last image in the archive or the server's log is what the disk had. If there is
 * none since the backup began, the backup's copy is. Either comes with the PSN that the disk had, so the
 * nodes then replay their logs as after any crash.
 *
 * The tables in the log are not used: the server logs them unchecked, damage and all. */
#include "client/backup/repair.h"

#include "bess/base/memory.h"
#include "client/engine/folder.h"
#include "server/storage/archive.h"
#include "server/storage/storage.h"

enum { LOG_BYTES = 32 << 20 };

struct damaged_extent {
    struct extent_pages damaged;
    uint64_t logged[EXTENT_PAGES / 64];
    struct table table; /* as it is to be, but for damaged pages that are not logged */
};

struct repair {
    struct backups *backups;
    struct storage storage;
    struct progress_hook hook;
    struct repair_outcome *outcome;
    uint32_t examined; /* extents */
    uint8_t *bytes;    /* room for one */

    struct damaged_extent *extents;
    uint32_t extent_count, batch;
    struct map by_extent;
};

static int tell(const struct repair *repair)
{
    return tell_progress(repair->hook, repair->examined, repair->storage.area.extent_count);
}

/* `visit` may be NULL, to look only for gaps. */
static int scan_logs(struct repair *repair, image_visitor *visit)
{
    struct log *log = repair->storage.log;
    uint64_t block = repair->backups->label.log_block, start_lsn = log_anchor(log)->start_lsn;
    int rc = BESS_OK;
    if (block < lsn_block(start_lsn)) {
        struct archive archive;
        rc = archive_open(&archive, &repair->storage.area.folder, log_anchor(log));
        if (rc == BESS_NOT_FOUND)
            rc = fail(rc,
                      "\"%s\" has changed since backup %u, and has no archive; if it had one, name that with "
                      "\"bess archive --to\", or else restore the backup",
                      repair->storage.area.folder.path, repair->backups->label.number);
        if (!rc)
            rc = archive_scan(&archive, &block, lsn_block(start_lsn), visit, repair);
        file_close(&archive.folder);
    }
    return rc || !visit ? rc : images_scan(log, start_lsn, UINT64_MAX, visit, repair);
}

static bool is_damage(int status)
{
    return status == BESS_CORRUPT || status == BESS_IO;
}

/* A run that fails is read again page by page. */
static int find_damage(struct repair *repair, struct extent_pages *damaged)
{
    struct area *area = &repair->storage.area;
    uint64_t psns[FETCH_PAGES_MAX];
    for (uint32_t i = 0; i < EXTENT_PAGES; i += FETCH_PAGES_MAX) {
        struct run run = {(uint32_t)damaged->extent * EXTENT_PAGES + i, FETCH_PAGES_MAX};
        int rc = area_read(area, run, psns, repair->bytes);
        if (rc && !is_damage(rc))
            return rc;
        for (uint32_t page = run.first; rc && run_holds(run, page); page++)
            if (area_read(area, (struct run){page, 1}, psns, repair->bytes))
                bit_set(damaged->bits, page % EXTENT_PAGES);
    }
    return BESS_OK;
}

static int examine(struct repair *repair, uint32_t extent)
{
    struct extent_pages damaged = {.extent = extent};
    int rc = find_damage(repair, &damaged);
    if (rc || !pages_count(&damaged))
        return rc;
    struct damaged_extent *broken = &repair->extents[repair->extent_count++];
    *broken = (struct damaged_extent){.damaged = damaged};
    if (pages_count(&damaged) < EXTENT_PAGES)
        rc = area_read_table(&repair->storage.area, extent, &broken->table);
    return rc ? rc : map_put(&repair->by_extent, extent, broken);
}

static struct table_entry entry_of(const struct repair *repair, const struct page_image *image)
{
    return area_entry(&repair->storage.area, image->head.page, image->head.psn, image->bytes);
}

static bool is_same(struct table_entry a, struct table_entry b)
{
    return a.psn == b.psn && a.checksum == b.checksum;
}

static int note_image(const struct page_image *image, void *arg)
{
    struct repair *repair = arg;
    struct damaged_extent *broken = map_get(&repair->by_extent, extent_of(image->head.page));
    uint32_t i = image->head.page % EXTENT_PAGES;
    if (broken && bit_test(broken->damaged.bits, i))
        broken->table.entries[i] = entry_of(repair, image);
    if (broken)
        bit_set(broken->logged, i);
    return tell(repair);
}

/* A hole stays one. */
static int put_page(struct repair *repair, uint32_t page, const uint8_t *bytes)
{
    struct area *area = &repair->storage.area;
    return all_zero(bytes, PAGE_BYTES) && area_has_zeros(area, page)
               ? BESS_OK
               : area_write(area, (struct run){page, 1}, bytes);
}

static int put_image(const struct page_image *image, void *arg)
{
    struct repair *repair = arg;
    const struct damaged_extent *broken = map_get(&repair->by_extent, extent_of(image->head.page));
    uint32_t i = image->head.page % EXTENT_PAGES;
    bool is_last = broken && bit_test(broken->damaged.bits, i) &&
                   is_same(broken->table.entries[i], entry_of(repair, image));
    int rc = is_last ? put_page(repair, image->head.page, image->bytes) : BESS_OK;
    return rc ? rc : tell(repair);
}

/* The sound pages show whether the backup is of this history. */
static int put_from_backup(struct repair *repair, struct damaged_extent *broken)
{
    struct directory directory;
    uint32_t extent = (uint32_t)broken->damaged.extent, first = extent * EXTENT_PAGES;
    int rc = backups_read_directory(repair->backups, extent, &directory);
    if (!rc)
        rc = backups_read_pages(repair->backups, &directory, repair->bytes);
    for (uint32_t i = 0; !rc && i < EXTENT_PAGES; i++) {
        if (bit_test(broken->logged, i))
            continue;
        struct table_entry entry =
            area_entry(&repair->storage.area, first + i, directory.psns[i], repair->bytes + page_offset(i));
        if (!bit_test(broken->damaged.bits, i) && !is_same(broken->table.entries[i], entry))
            return fail(BESS_CORRUPT,
                        "page %u is not as backup %u in \"%s\" and the logs say; that is of another copy of "
                        "the database",
                        first + i, repair->backups->label.number, repair->backups->folder.path);
        broken->table.entries[i] = entry;
    }
    for (uint32_t i = 0; !rc && i < EXTENT_PAGES; i++)
        if (bit_test(broken->damaged.bits, i) && !bit_test(broken->logged, i))
            rc = put_page(repair, first + i, repair->bytes + page_offset(i));
    return rc ? rc : tell(repair);
}

static int put_table(struct repair *repair, const struct damaged_extent *broken)
{
    struct extent_pages left = {.extent = broken->damaged.extent};
    int rc = area_write_table(&repair->storage.area, (uint32_t)left.extent, &broken->table);
    if (!rc)
        rc = find_damage(repair, &left);
    if (!rc && pages_count(&left))
        return fail_while(BESS_IO, "a page that has been rebuilt cannot be read");
    repair->outcome->pages += rc ? 0 : pages_count(&broken->damaged);
    return rc;
}

/* The first scan checks every file, and finds each page's last image. No other is ever written. */
static int rebuild_batch(struct repair *repair)
{
    int rc = scan_logs(repair, note_image);
    for (uint32_t i = 0; !rc && i < repair->extent_count; i++)
        rc = put_from_backup(repair, &repair->extents[i]);
    if (!rc)
        rc = scan_logs(repair, put_image);
    for (uint32_t i = 0; !rc && i < repair->extent_count; i++)
        rc = put_table(repair, &repair->extents[i]);
    repair->extent_count = 0;
    map_free(&repair->by_extent, 0);
    return rc;
}

static int rebuild_all(struct repair *repair)
{
    uint32_t count = repair->storage.area.extent_count;
    int rc = BESS_OK;
    while (!rc && repair->examined < count) {
        rc = examine(repair, repair->examined++);
        if (!rc &&
            (repair->extent_count == repair->batch || (repair->extent_count && repair->examined == count)))
            rc = rebuild_batch(repair);
        if (!rc)
            rc = tell(repair);
    }
    return rc;
}

static int check_backup_fits(struct repair *repair)
{
    const struct backup_label *label = &repair->backups->label;
    const struct log *log = repair->storage.log;
    const char *fault = label->database != log_anchor(log)->database ? "another database"
                        : label->log != log_anchor(log)->id ? "the database as it was before a restore"
                        : label->log_block > log->block     ? "a later time than the server's log"
                                                            : NULL;
    return fault ? fail(BESS_INVALID, "cannot repair \"%s\" from backup %u in \"%s\", which is of %s",
                        repair->storage.area.folder.path, label->number, repair->backups->folder.path, fault)
                 : scan_logs(repair, NULL);
}

static int repair_folder(struct repair *repair, const struct file *folder)
{
    const struct backup_label *label = &repair->backups->label;
    struct storage *storage = &repair->storage;
    storage->area.label = (struct area_label){label->database, label->home, PAGE_BYTES, EXTENT_PAGES};
    int rc = storage_open_log(storage, folder, LOG_BYTES);
    if (!rc)
        rc = check_backup_fits(repair);
    if (!rc)
        rc = storage_mend_files(storage, DATA_NAME, &repair->outcome->files);
    if (!rc)
        rc = rebuild_all(repair);

    /* It syncs the files, and keeps a restart from reinstalling a damaged table. */
    return rc ? rc : journal_checkpoint(storage, true);
}

int repair(struct backups *backups, const char *path, uint32_t batch, struct progress_hook hook,
           struct repair_outcome *outcome)
{
    struct disk *disk = backups->folder.disk;
    struct repair repair = {.backups = backups, .hook = hook, .outcome = outcome, .batch = batch};
    struct file folder = {0};
    *outcome = (struct repair_outcome){0};
    repair.bytes = memory_alloc(EXTENT_BYTES);
    repair.extents = memory_alloc(batch * sizeof *repair.extents);
    int rc = repair.bytes && repair.extents ? folder_find(disk, path, false, &folder) : fail_memory();
    if (!rc)
        rc = repair_folder(&repair, &folder);
    storage_free(&repair.storage);
    file_close(&folder);
    map_free(&repair.by_extent, 0);
    memory_free(repair.extents, batch * sizeof *repair.extents);
    memory_free(repair.bytes, EXTENT_BYTES);
    return rc;
}
