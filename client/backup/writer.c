/* Adding a backup to a folder. What has changed is told by the pages' checksums and never by their PSNs,
 * which repeat once a database has been put back to an earlier time. */
#include "client/backup/backups.h"

#include "bess/base/checksum.h"
#include "bess/base/error.h"
#include "client/engine/folder.h"

static int lock_folder(struct backups *backups)
{
    struct backup_names names;
    struct file file = {0};
    int rc = backups_list(&backups->folder, &names);
    if (!rc && !names.last && names.has_others)
        return fail(BESS_INVALID,
                    "will not put backups in \"%s\", which holds other files; name a new or empty folder",
                    backups->folder.path);
    if (!rc)
        rc = file_open(&file, &backups->folder, BACKUP_LOCK_NAME, DISK_WRITE | DISK_CREATE);
    file_close(&file);
    if (!rc)
        rc = folder_lock(&backups->folder, BACKUP_LOCK_NAME, &backups->lock);
    return rc == BESS_BUSY ? fail(rc, "another backup is being written to \"%s\"", backups->folder.path) : rc;
}

static int load_last(struct backups *backups, uint64_t database)
{
    struct backup_names names;
    int rc = backups_list(&backups->folder, &names);
    if (rc || !names.last)
        return rc;
    rc = backups_load(backups, names.last);
    if (rc)
        return fail_while(rc, "will not add to \"%s\"; name a new folder", backups->folder.path);
    if (backups->label.database != database)
        return fail(BESS_INVALID, "\"%s\" has the backups of another database; name a new folder",
                    backups->folder.path);
    return names.last < BACKUPS_MAX
               ? BESS_OK
               : fail(BESS_LIMIT, "\"%s\" has all the backups that it can hold; name a new folder",
                      backups->folder.path);
}

int backups_begin(struct backups *backups, struct disk *disk, const char *path, uint64_t database,
                  uint64_t home)
{
    *backups = (struct backups){.end = BLOCK_BYTES};
    struct file here = current_folder(disk);
    int rc = folder_make(&backups->folder, &here, path);
    if (!rc)
        rc = lock_folder(backups);
    if (!rc)
        rc = load_last(backups, database);
    /* The last one's writer may have been stopped before its name was durable. */
    if (!rc)
        rc = folder_sync(&backups->folder);
    if (!rc)
        rc = folder_sync_parent(&backups->folder);
    if (!rc)
        rc = folder_remove(&backups->folder, UNFINISHED_BACKUP_NAME);
    if (rc)
        return rc;
    backups->label = (struct backup_label){.database = database,
                                           .home = home,
                                           .id = disk->random(disk),
                                           .previous = backups->label.id,
                                           .number = backups->label.number + 1};
    return file_open(&backups->unfinished, &backups->folder, UNFINISHED_BACKUP_NAME,
                     DISK_WRITE | DISK_CREATE);
}

/* Makes a spot lead to these bytes, and returns whether they must be written there. */
static bool respot(struct backups *backups, struct spot *spot, const uint8_t *bytes, size_t size)
{
    if (all_zero(bytes, size)) {
        *spot = (struct spot){0, 0};
        return false;
    }
    uint64_t sum = checksum(bytes, size, 0);
    if (spot->place && spot->checksum == sum)
        return false;
    spot->checksum = sum;
    if (place_number(spot->place) != backups->label.number) {
        spot->place = (uint64_t)backups->label.number << PLACE_OFFSET_BITS | backups->end / PLACE_UNIT;
        backups->end += size;
        backups->pages_stored += size == PAGE_BYTES;
    }
    return true;
}

static int write_pages(struct backups *backups, const struct directory *directory,
                       const struct extent_pages *pages, const uint8_t *bytes)
{
    int rc = BESS_OK;
    for (struct run run = {0, 0}; !rc && pages_next_run(pages, EXTENT_PAGES, &run);) {
        uint32_t first = run.first % EXTENT_PAGES;
        run.count = spots_in_a_row(directory->pages, first, first + run.count);
        rc = file_write(&backups->unfinished, bytes + page_offset(first), page_offset(run.count),
                        place_offset(directory->pages[first].place));
    }
    return rc;
}

static int write_directory(struct backups *backups, uint32_t extent, const struct directory *directory)
{
    struct numbers *index = &backups->index;
    int rc = BESS_OK;
    while (!rc && index->count < 2 * ((size_t)extent + 1))
        rc = numbers_add(index, 0);
    if (rc)
        return rc;
    uint64_t *entry = &index->items[2 * (size_t)extent];
    struct spot spot = {entry[0], entry[1]};
    bool differs = respot(backups, &spot, (const uint8_t *)directory, sizeof *directory);
    memcpy(entry, &spot, sizeof spot);
    return differs ? file_write(&backups->unfinished, directory, sizeof *directory, place_offset(spot.place))
                   : BESS_OK;
}

int backups_store(struct backups *backups, const struct extent_pages *pages, const uint8_t *bytes,
                  const uint64_t *psns)
{
    struct directory directory;
    struct extent_pages differing = {.extent = pages->extent};
    int rc = backups_read_directory(backups, (uint32_t)pages->extent, &directory);
    for (uint32_t i = 0; !rc && i < EXTENT_PAGES; i++) {
        if (!bit_test(pages->bits, i))
            continue;
        directory.psns[i] = psns[i];
        if (respot(backups, &directory.pages[i], bytes + page_offset(i), PAGE_BYTES))
            bit_set(differing.bits, i);
    }
    if (!rc)
        rc = write_pages(backups, &directory, &differing, bytes);
    return rc ? rc : write_directory(backups, (uint32_t)pages->extent, &directory);
}

int backups_finish(struct backups *backups)
{
    struct backup_label *label = &backups->label;
    size_t size = label->extent_count * sizeof(struct spot);
    invariant(backups->index.count >= 2 * (size_t)label->extent_count);
    label->index_offset = backups->end;
    label->index_checksum = checksum(backups->index.items, size, 0);
    uint8_t block[BLOCK_BYTES];
    label_encode(block, &backup_label_kind, label, sizeof *label);
    char name[BACKUP_NAME_BYTES];
    int rc = file_write(&backups->unfinished, backups->index.items, size, label->index_offset);
    if (!rc)
        rc = file_write(&backups->unfinished, block, sizeof block, 0);
    if (!rc)
        rc = file_sync(&backups->unfinished);
    if (!rc)
        rc = folder_rename(&backups->folder, UNFINISHED_BACKUP_NAME, backup_name(label->number, name));
    if (!rc)
        file_close(&backups->unfinished);
    return rc;
}
