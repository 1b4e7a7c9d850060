/* Making buffered pages stable: log their images, force, and write them in place. */
#include "server/storage/storage.h"

#include "bess/base/memory.h"

/* Pages in ascending order. */
struct batch {
    const struct map *copies;
    const uint64_t *pages;
    size_t count;
};

static struct batch take_extent(struct batch *rest)
{
    struct batch group = {rest->copies, rest->pages, 1};
    while (group.count < rest->count &&
           group.pages[group.count] / EXTENT_PAGES == group.pages[0] / EXTENT_PAGES)
        group.count++;
    rest->pages += group.count;
    rest->count -= group.count;
    return group;
}

static struct buffered *copy_at(struct batch batch, size_t index)
{
    return map_at(batch.copies, batch.pages[index]);
}

static uint64_t log_bytes_for(struct batch batch)
{
    uint64_t images = batch.count + 1, entries = 0;
    for (size_t i = 0; i < batch.count; i++)
        entries += copy_at(batch, i)->entry_count;
    while (batch.count) {
        take_extent(&batch);
        images++;
    }
    return images * (PAGE_BYTES + 32) + entries * (sizeof(struct record_head) + sizeof(struct stable_entry));
}

/* A page may have more entries than a record has room for, so each goes ahead in one of its own. */
static int append_replacement(struct storage *storage, uint32_t number, const struct buffered *page)
{
    int rc = BESS_OK;
    storage_forget_stable(storage, number);
    for (uint32_t i = 0; !rc && i < page->entry_count; i++) {
        rc = log_append(storage->log, SERVER_WRITING, &page->entries[i], sizeof *page->entries, NULL, 0);
        if (!rc)
            rc = storage_note_stable(storage, page->entries[i]);
    }
    struct replacement_head head = {page->psn, number};
    return rc ? rc
              : log_append(storage->log, SERVER_REPLACEMENT, &head, sizeof head, page->bytes, PAGE_BYTES);
}

static int log_extent(struct storage *storage, struct batch group)
{
    uint32_t extent = extent_of((uint32_t)group.pages[0]);
    struct table table;
    int rc = area_read_table(&storage->area, extent, &table);
    if (!rc)
        rc = journal_append_table(storage, extent, &table);
    for (size_t i = 0; !rc && i < group.count; i++)
        rc = append_replacement(storage, (uint32_t)group.pages[i], copy_at(group, i));
    return rc;
}

/* A copy of the database's folder may share the area, and must not take these pages for its own. */
static int stamp_annex(const struct storage *storage, uint32_t extent)
{
    uint32_t number = area_of(&storage->area, extent);
    return number == MAIN_AREA ? BESS_OK
                               : stamp_write(area_file(&storage->area, number), storage->log->synced_block);
}

static int write_extent(struct storage *storage, struct batch group)
{
    uint32_t extent = extent_of((uint32_t)group.pages[0]);
    struct table table;
    int rc = stamp_annex(storage, extent);
    if (!rc)
        rc = area_read_table(&storage->area, extent, &table);
    uint32_t staged = 0;
    for (size_t i = 0; !rc && i < group.count; i++) {
        uint32_t number = (uint32_t)group.pages[i];
        const struct buffered *page = copy_at(group, i);
        table.entries[number % EXTENT_PAGES] = area_entry(&storage->area, number, page->psn, page->bytes);
        memcpy(storage->staging + page_offset(staged++), page->bytes, PAGE_BYTES);
        if (i + 1 < group.count && group.pages[i + 1] == number + 1 && page_offset(staged) < STAGING_BYTES)
            continue;
        rc = area_write(&storage->area, (struct run){number + 1 - staged, staged}, storage->staging);
        staged = 0;
    }
    return rc ? rc : area_write_table(&storage->area, extent, &table);
}

static int write_batch(struct storage *storage, struct batch batch)
{
    int rc = journal_append_marks(storage);
    for (struct batch rest = batch; !rc && rest.count;)
        rc = log_extent(storage, take_extent(&rest));
    if (!rc) /* R5: the images are durable before any write in place, which a power cut may tear. */
        rc = log_force(storage->log, log_end(storage->log));
    if (!rc)
        rc = stamp_write(&storage->area.file, storage->log->synced_block);
    for (struct batch rest = batch; !rc && rest.count;)
        rc = write_extent(storage, take_extent(&rest));

    /* Nodes will drop their own records when they hear. A further frame vouches for the images, so that
     * damage to them is reported and never taken for the torn end of the log. */
    if (!rc)
        rc = journal_append_marks(storage);
    if (!rc)
        rc = log_force(storage->log, log_end(storage->log));
    if (rc)
        return failure_stick(&storage->failure);
    for (size_t i = 0; i < batch.count; i++)
        copy_at(batch, i)->written = true;
    return BESS_OK;
}

static int write_all(struct storage *storage, struct batch rest)
{
    /* Neither the log's limit nor a full disk need stop smaller batches. */
    for (size_t most = rest.count; rest.count;) {
        struct batch batch = {rest.copies, rest.pages, min64(most, rest.count)};
        uint64_t bytes = log_bytes_for(batch);
        bool too_large = batch.count > 1 && bytes > log_budget(storage->log) / 4;
        int rc = too_large ? BESS_NO_SPACE : journal_make_room(storage, bytes);
        if (rc == BESS_NO_SPACE && batch.count > 1) {
            most = batch.count * 3 / 4;
            continue;
        }
        if (!rc)
            rc = write_batch(storage, batch);
        if (rc)
            return rc;
        rest = (struct batch){rest.copies, rest.pages + batch.count, rest.count - batch.count};
    }
    return BESS_OK;
}

int write_back(struct storage *storage, const struct map *pages)
{
    if (!pages->count)
        return BESS_OK;
    if (!storage->staging)
        storage->staging = memory_alloc(STAGING_BYTES);
    struct numbers numbers = {0};
    int rc = storage->staging ? numbers_reserve(&numbers, pages->count) : fail_memory();
    if (rc)
        return rc;
    map_each (entry, pages)
        numbers.items[numbers.count++] = entry->key;
    numbers_sort(&numbers);
    rc = write_all(storage, (struct batch){pages, numbers.items, numbers.count});
    numbers_free(&numbers);
    return rc;
}
