/* The server's copies of the pages that have been shipped and not yet written. */
#include "server/state.h"

#include "bess/base/memory.h"

static const struct buffered *newest_copy(const struct server *server, uint32_t page)
{
    const struct buffered *copy = map_get(&server->buffer, page);
    return copy ? copy : map_get(&server->flush.pages, page);
}

/* R4. With locks on whole pages it is enough to name the last node whose records the disk lacks: that
 * node's own replay waits for the one before it. */
static struct predecessor last_writer(const struct server *server, uint32_t page)
{
    struct predecessor last = {0, 0};
    for (const struct dct_entry *entry = dct_first(&server->dct, page); entry; entry = entry->next)
        if (entry->covered > entry->stable && entry->covered > last.psn)
            last = (struct predecessor){entry->node, entry->covered};
    return last;
}

int buffer_read(struct server *server, struct run run, struct grant *grants, uint8_t *bytes)
{
    for (uint32_t i = 0; i < run.count;) {
        uint8_t *to = bytes ? bytes + page_offset(i) : NULL;
        const struct buffered *copy = newest_copy(server, run.first + i);
        if (copy) {
            grants[i] = (struct grant){copy->psn, last_writer(server, run.first + i)};
            if (to)
                memcpy(to, copy->bytes, PAGE_BYTES);
            i++;
            continue;
        }
        struct run on_disk = {run.first + i, 1};
        while (i + on_disk.count < run.count && !newest_copy(server, on_disk.first + on_disk.count))
            on_disk.count++;
        uint64_t psns[FETCH_PAGES_MAX];
        int rc = area_read(&server->storage.area, on_disk, psns, to);
        if (rc)
            return rc;
        for (uint32_t j = 0; j < on_disk.count; j++)
            grants[i++] = (struct grant){.psn = psns[j]};
    }
    return BESS_OK;
}

void buffered_free(struct buffered *page)
{
    memory_free(page->bytes, PAGE_BYTES);
    memory_free(page->entries, page->entry_count * sizeof *page->entries);
    memory_delete(page);
}

void buffer_free(struct map *buffer)
{
    map_each (entry, buffer)
        buffered_free(entry->value);
    map_free(buffer, 0);
}

/* A ship of the whole page needs only the PSN of the copy before it. */
static int load(struct server *server, const struct ship *ship, struct buffered **loaded)
{
    struct buffered *page = *loaded = memory_new(struct buffered);
    if (page)
        page->bytes = memory_alloc(PAGE_BYTES);
    if (!page || !page->bytes)
        return fail_memory();
    struct grant before;
    int rc = buffer_read(server, (struct run){ship->page, 1}, &before, ship->image ? NULL : page->bytes);
    if (rc)
        return rc;
    page->psn = before.psn;
    return map_put(&server->buffer, ship->page, page);
}

int buffer_merge(struct server *server, uint64_t node, const struct ship *ship)
{
    struct buffered *page = map_get(&server->buffer, ship->page);
    bool fresh = !page;
    int rc = fresh ? load(server, ship, &page) : BESS_OK;
    if (!rc && ship->through <= page->psn)
        rc = fail(BESS_CORRUPT, "page %u of \"%s\" is newer than the change that was shipped for it",
                  ship->page, data_path(server));
    struct dct_entry *entry = rc ? NULL : dct_enter(&server->dct, ship->page, node, 0);
    if (!entry) {
        if (fresh && page) {
            map_remove(&server->buffer, ship->page);
            buffered_free(page);
        }
        return rc ? rc : fail_memory();
    }
    if (ship->image)
        memcpy(page->bytes, ship->image, PAGE_BYTES);
    else
        patch_apply(ship->patch, page->bytes);

    /* The page ends at exactly `through`. So once it is written, its PSN says all that its DCT entries did,
     * and they can go, though the node keeps its lock. */
    page->psn = entry->covered = ship->through;
    return BESS_OK;
}
