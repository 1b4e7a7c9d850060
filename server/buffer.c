/* The server's copies of the pages that have been shipped and not yet written. */
#include "server/state.h"

#include "bess/base/memory.h"

int buffer_read(struct server *server, struct run run, uint64_t *psns, uint8_t *bytes)
{
    for (uint32_t i = 0; i < run.count;) {
        uint8_t *to = bytes ? bytes + page_offset(i) : NULL;
        const struct buffered *page = map_get(&server->buffer, run.first + i);
        if (page) {
            psns[i++] = page->psn;
            if (to)
                memcpy(to, page->bytes, PAGE_BYTES);
            continue;
        }
        struct run on_disk = {run.first + i, 1};
        while (i + on_disk.count < run.count && !map_get(&server->buffer, on_disk.first + on_disk.count))
            on_disk.count++;
        int rc = area_read(&server->area, on_disk, &psns[i], to);
        if (rc)
            return rc;
        i += on_disk.count;
    }
    return BESS_OK;
}

void buffer_remove(struct server *server, uint32_t page)
{
    struct buffered *buffered = map_get(&server->buffer, page);
    map_remove(&server->buffer, page);
    if (buffered)
        memory_free(buffered->bytes, PAGE_BYTES);
    memory_delete(buffered);
}

void buffer_free(struct server *server)
{
    map_each (entry, &server->buffer)
        memory_free(((struct buffered *)entry->value)->bytes, PAGE_BYTES);
    map_free(&server->buffer, sizeof(struct buffered));
}

/* A ship of the whole page needs only the PSN of the disk's copy. */
static int load(struct server *server, const struct ship *ship, struct buffered **loaded)
{
    struct buffered *page = *loaded = map_add_new(&server->buffer, ship->page, sizeof *page);
    if (!page)
        return fail_memory();
    page->bytes = memory_alloc(PAGE_BYTES);
    if (!page->bytes)
        return fail_memory();
    return area_read(&server->area, (struct run){ship->page, 1}, &page->psn,
                     ship->image ? NULL : page->bytes);
}

static int find_entry(struct server *server, uint64_t node, uint32_t page, const uint64_t *disk_psn,
                      struct dct_entry **entry)
{
    *entry = dct_find(&server->dct, page, node);
    if (*entry)
        return BESS_OK;
    uint64_t psn = disk_psn ? *disk_psn : 0;
    int rc = disk_psn ? BESS_OK : area_read(&server->area, (struct run){page, 1}, &psn, NULL);
    if (rc)
        return rc;
    *entry = dct_enter(&server->dct, page, node, psn);
    return *entry ? BESS_OK : fail_memory();
}

int buffer_merge(struct server *server, uint64_t node, const struct ship *ship)
{
    struct buffered *page = map_get(&server->buffer, ship->page);
    bool fresh = !page;
    struct dct_entry *entry;
    int rc = fresh ? load(server, ship, &page) : BESS_OK;
    if (!rc)
        rc = find_entry(server, node, ship->page, fresh ? &page->psn : NULL, &entry);
    if (!rc && ship->through <= entry->covered)
        rc = fail(BESS_CORRUPT, "page %u of \"%s\" is newer than the change that was shipped for it",
                  ship->page, server->area.file.path);
    if (rc) {
        if (fresh)
            buffer_remove(server, ship->page);
        return rc;
    }
    if (ship->image)
        memcpy(page->bytes, ship->image, PAGE_BYTES);
    else
        patch_apply(ship->patch, page->bytes);
    entry->covered = ship->through;

    /* A page with one writer ends at exactly `through`. Its DCT entry then says nothing that the page does
     * not, and can go when the page is written, though the node keeps its lock. */
    page->psn = max64(page->psn + 1, ship->through);
    return BESS_OK;
}
