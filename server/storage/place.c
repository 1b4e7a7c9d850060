/* Placing an extent: moving it to another storage area, and reserving or giving back its blocks.
 *
 * 1. Copy it, and sync the copy.
 * 2. Log where it is now, and force. Images that the log has from before then are reinstalled there too.
 * 3. In a later flush take a checkpoint, so that recovery writes no old image into a hole and a torn log
 * cannot undo step 2. Then wipe it from the other areas, and punch out the pages that are unused and zero. */
#include "server/storage/storage.h"

#include "bess/base/memory.h"

static int copy_extent(struct storage *storage, uint32_t extent, const struct file *from,
                       const struct file *to)
{
    if (!storage->staging)
        storage->staging = memory_alloc(STAGING_BYTES);
    int rc = storage->staging ? file_allocate(to, table_position(extent), EXTENT_FILE_BYTES) : fail_memory();
    for (uint64_t at = table_position(extent), size; !rc && at < table_position(extent + 1); at += size) {
        size = min64(STAGING_BYTES, table_position(extent + 1) - at);
        rc = file_read(from, storage->staging, size, at);
        if (!rc && file_write(to, storage->staging, size, at))
            return failure_stick(
                &storage->failure); /* the kernel may have dropped other pages of that file */
    }
    return rc || file_sync(to) == BESS_OK ? rc : failure_stick(&storage->failure);
}

/* A new extent is taken to be blank, and a file that was taken over may have an old one there. */
static int clear_extent(struct storage *storage, uint32_t extent, const struct file *file)
{
    struct disk_facts facts;
    int rc = file_describe(file, &facts);
    if (rc || facts.size <= table_position(extent))
        return rc;
    rc = file_punch(file, table_position(extent), EXTENT_FILE_BYTES);
    return rc || file_sync(file) == BESS_OK ? rc : failure_stick(&storage->failure);
}

static int move(struct storage *storage, uint32_t extent, uint32_t to)
{
    struct area *area = &storage->area;
    uint32_t from = area_of(area, extent);
    int rc = journal_make_room(storage, BLOCK_BYTES);
    if (!rc)
        rc = extent < area->extent_count
                 ? copy_extent(storage, extent, area_file(area, from), area_file(area, to))
                 : clear_extent(storage, extent, area_file(area, to));
    if (rc)
        return rc;

    if (from != MAIN_AREA && area->annexes[from].extent_count == 1) {
        /* A power cut may tear the stamp, which a restart forgives only if the log is not closed. */
        rc = journal_append_area(storage, (struct area_head){extent, 1}, from);
        if (!rc)
            rc = log_force(storage->log, log_end(storage->log));
        if (!rc)
            rc = stamp_write(area_file(area, from), STAMP_UNUSED);
        if (!rc)
            rc = file_sync(area_file(area, from));
    }
    if (!rc)
        rc = journal_append_area(storage, (struct area_head){extent, 1}, to);
    if (!rc)
        rc = log_force(storage->log, log_end(storage->log));
    return rc ? failure_stick(&storage->failure) : BESS_OK;
}

/* A file system with no holes keeps the old copies, which does no harm. */
static void wipe_elsewhere(struct area *area, uint32_t extent)
{
    areas_release_unused(area);
    for (uint32_t number = 0; number < AREAS_MAX; number++)
        if (number != area_of(area, extent) && areas_in_use(area, number))
            (void)file_punch(area_file(area, number), table_position(extent), EXTENT_FILE_BYTES);
}

static int settle(struct storage *storage, const struct placement *placement)
{
    struct area *area = &storage->area;
    uint64_t spared[EXTENT_PAGES / 64] = {0};
    int rc = placement->extent < area->extent_count
                 ? area_reserve(area, placement->extent, placement->unused, spared)
                 : BESS_OK;
    bool wipes = *placement->area;
    if (rc || (!wipes && all_zero((const uint8_t *)spared, sizeof spared)))
        return rc;
    storage->log->sheds |= placement_compacts(placement);
    if (storage->log->synced_block != storage->checkpoint_block)
        rc = journal_checkpoint(storage, false);
    if (!rc && wipes)
        wipe_elsewhere(area, placement->extent);
    return rc ? rc : area_punch(area, placement->extent, spared);
}

static int find_area(struct area *area, const struct placement *placement, uint32_t *number)
{
    *number = area_of(area, placement->extent);
    int rc = *placement->area ? areas_number(area, placement->area, number) : BESS_OK;
    if (!rc && !areas_in_use(area, *number))
        rc = areas_adopt(area, *number);
    if (rc != BESS_NOT_FOUND || !placement->is_wish)
        return rc;
    *number = MAIN_AREA;
    return BESS_OK;
}

int place(struct storage *storage, struct placing *placing)
{
    struct area *area = &storage->area;
    uint32_t extent = placing->placement.extent;
    int rc = storage_health(storage);
    if (!rc && extent > area->extent_count)
        rc = fail(BESS_INVALID, "\"%s\" has no extent %u to place", area->file.path, extent);
    if (!rc)
        rc = find_area(area, &placing->placement, &placing->area);
    if (rc)
        return rc;
    /* The next extent has nothing to wipe, but it may have been the last in its area. */
    bool settles = extent < area->extent_count || !placing->placement.is_wish;
    if (placing->area == area_of(area, extent))
        return settles ? settle(storage, &placing->placement) : BESS_OK;
    rc = extent < area->placed_count ? move(storage, extent, placing->area) : fail_memory();
    placing->moved = !rc;
    placing->goes_on = !rc && settles;
    return rc;
}
