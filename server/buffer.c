/* The server's copies of the pages that have been shipped and not yet written. */
#include "server/state.h"

#include "bess/base/memory.h"

static const struct buffered *newest_copy(const struct server *server, uint32_t page)
{
    const struct buffered *copy = map_get(&server->buffer, page);
    return copy ? copy : map_get(&server->flush.pages, page);
}

/* R4. Each grain's last writer is not enough: if that one is abandoned, nothing would order the others. */
bool buffer_name_predecessors(const struct member *member, uint32_t page, struct grains grains,
                              struct granted *granted)
{
    for (const struct dct_entry *entry = dct_first(&member->server->dct, page); entry; entry = entry->next) {
        if (entry->node == member->id || entry->covered == entry->stable ||
            !grains_any(grains_and(entry->changed, grains)))
            continue;
        if (granted->predecessor_count == PREDECESSORS_MAX)
            return false;
        granted->predecessors[granted->predecessor_count++] =
            (struct page_predecessor){page, {entry->node, entry->covered}};
    }
    return true;
}

bool buffer_implies(const struct server *server, uint32_t page, const struct dct_entry *entry, uint64_t psn)
{
    const struct member *member = entry->covered == psn ? NULL : member_find(server, entry->node);
    return !member || !member_may_be_writing(member, page);
}

int buffer_read(struct server *server, struct run run, uint64_t *psns, uint8_t *bytes)
{
    for (uint32_t i = 0; i < run.count;) {
        uint8_t *to = bytes ? bytes + page_offset(i) : NULL;
        const struct buffered *copy = newest_copy(server, run.first + i);
        if (copy) {
            psns[i++] = copy->psn;
            if (to)
                memcpy(to, copy->bytes, PAGE_BYTES);
            continue;
        }
        struct run on_disk = {run.first + i, 1};
        while (i + on_disk.count < run.count && !newest_copy(server, on_disk.first + on_disk.count))
            on_disk.count++;
        int rc = area_read(&server->storage.area, on_disk, psns + i, to);
        if (rc)
            return rc;
        i += on_disk.count;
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

static bool has_other_writer(const struct member *member, uint32_t page)
{
    list_each (at, &member->server->members)
        if (member_at(at) != member && member_may_be_writing(member_at(at), page))
            return true;
    return false;
}

/* A ship of the whole page needs only the PSN of the copy before it. But only the page's checksum vouches for
 * that, and a node drops the records that a DCT entry covers. So it goes unchecked only into an entry that
 * this ship is about to raise. */
static int load(const struct member *member, const struct ship *ship, struct buffered **loaded)
{
    struct server *server = member->server;
    struct buffered *page = *loaded = memory_new(struct buffered);
    if (page)
        page->bytes = memory_alloc(PAGE_BYTES);
    if (!page || !page->bytes)
        return fail_memory();
    struct run run = {ship->page, 1};
    int rc = ship->image ? buffer_read(server, run, &page->psn, NULL) : BESS_OK;
    if (!rc && (!ship->image || page->psn >= ship->through || has_other_writer(member, ship->page)))
        rc = buffer_read(server, run, &page->psn, page->bytes);
    return rc ? rc : map_put(&server->buffer, ship->page, page);
}

/* Invariant 6. From here on other nodes' records may have the same PSNs as these, or lower ones. */
static int enter_writers(struct server *server, uint32_t page, uint64_t psn)
{
    list_each (at, &server->members)
        if (member_may_be_writing(member_at(at), page) &&
            !dct_enter(&server->dct, page, member_at(at)->id, psn))
            return fail_memory();
    return BESS_OK;
}

int buffer_merge(struct member *member, const struct ship *ship)
{
    struct server *server = member->server;
    struct buffered *page = map_get(&server->buffer, ship->page);
    bool fresh = !page;
    int rc = fresh ? load(member, ship, &page) : BESS_OK;
    if (!rc)
        rc = enter_writers(server, ship->page, page->psn);
    struct dct_entry *own = rc ? NULL : dct_find(&server->dct, ship->page, member->id);
    if (!rc && (!own || ship->through <= own->covered))
        rc = fail(BESS_CORRUPT, "page %u of \"%s\" is newer than the change that was shipped for it",
                  ship->page, data_path(server));
    if (rc) {
        if (fresh && page) {
            map_remove(&server->buffer, ship->page);
            buffered_free(page);
        }
        return rc;
    }
    if (ship->image)
        memcpy(page->bytes, ship->image, PAGE_BYTES);
    else
        patch_apply(ship->patch, page->bytes);
    struct grains changed = ship->image ? ALL_GRAINS : patch_grains(ship->patch);
    own->changed = own->covered > own->stable ? grains_or(own->changed, changed) : changed;

    /* One more than the server's PSN and than that of the node's last record. So a page with one writer ends
     * at exactly `through`, and once it is written needs no entry, though the node keeps its lock. */
    own->covered = ship->through;
    page->psn = max64(page->psn + 1, ship->through);
    return BESS_OK;
}
