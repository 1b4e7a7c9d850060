/* Making buffered pages stable: log their images, force, write them in place, send flush notices. */
#include "server/state.h"

#include "bess/base/memory.h"

/* Pages in ascending order. */
struct batch {
    const uint64_t *pages;
    size_t count;
};

static struct batch take_extent(struct batch *rest)
{
    struct batch group = {rest->pages, 1};
    while (group.count < rest->count &&
           group.pages[group.count] / EXTENT_PAGES == group.pages[0] / EXTENT_PAGES)
        group.count++;
    rest->pages += group.count;
    rest->count -= group.count;
    return group;
}

static uint64_t log_bytes_for(struct batch batch)
{
    uint64_t images = batch.count;
    while (batch.count) {
        take_extent(&batch);
        images++;
    }
    return (images + 1) * (PAGE_BYTES + 64);
}

static int append_replacement(struct server *server, uint32_t number)
{
    const struct buffered *page = map_get(&server->buffer, number);
    struct replacement_head head = {page->psn, number};
    size_t size = sizeof head + PAGE_BYTES;
    for (const struct dct_entry *entry = dct_first(&server->dct, number); entry; entry = entry->next)
        size += sizeof(struct stable_entry);
    uint8_t *body;
    int rc = log_begin_record(server->log, size, &body);
    if (rc)
        return rc;
    body = mempcpy(body, &head, sizeof head);
    body = mempcpy(body, page->bytes, PAGE_BYTES);
    for (const struct dct_entry *entry = dct_first(&server->dct, number); entry; entry = entry->next) {
        struct stable_entry stable = {entry->node, entry->covered, number};
        body = mempcpy(body, &stable, sizeof stable);
    }
    log_finish_record(server->log, SERVER_REPLACEMENT, size);
    return BESS_OK;
}

static int log_extent(struct server *server, struct batch group)
{
    uint32_t extent = extent_of((uint32_t)group.pages[0]);
    struct table table;
    int rc = area_read_table(&server->area, extent, &table);
    if (!rc)
        rc = journal_append_table(server, extent, &table);
    for (size_t i = 0; !rc && i < group.count; i++)
        rc = append_replacement(server, (uint32_t)group.pages[i]);
    return rc;
}

static int write_extent(struct server *server, struct batch group)
{
    uint32_t extent = extent_of((uint32_t)group.pages[0]);
    struct table table;
    int rc = area_read_table(&server->area, extent, &table);
    uint32_t staged = 0;
    for (size_t i = 0; !rc && i < group.count; i++) {
        uint32_t number = (uint32_t)group.pages[i];
        const struct buffered *page = map_get(&server->buffer, number);
        table.entries[number % EXTENT_PAGES] = area_entry(&server->area, number, page->psn, page->bytes);
        memcpy(server->staging + page_offset(staged++), page->bytes, PAGE_BYTES);
        if (i + 1 < group.count && group.pages[i + 1] == number + 1 && page_offset(staged) < STAGING_BYTES)
            continue;
        rc = area_write(&server->area, (struct run){number + 1 - staged, staged}, server->staging);
        staged = 0;
    }
    return rc ? rc : area_write_table(&server->area, extent, &table);
}

/* An entry is needed only while its node may log records for the page with a PSN below the disk's. */
static bool entry_needed(const struct member *member, const struct dct_entry *entry, uint32_t page,
                         uint64_t psn)
{
    return entry->covered != psn &&
           (member->state != MEMBER_JOINED || lock_set_mode(&member->locks, page) == LOCK_EXCLUSIVE);
}

static void announce(struct server *server, uint32_t page)
{
    uint64_t psn = ((const struct buffered *)map_get(&server->buffer, page))->psn;
    buffer_remove(server, page);
    for (struct dct_entry *entry = dct_first(&server->dct, page), *next; entry; entry = next) {
        next = entry->next;
        entry->stable = entry->covered;
        const struct member *member = member_find(server, entry->node);
        if (member->listener)
            member->listener->stable(member->listener, page, entry->stable);
        if (!entry_needed(member, entry, page, psn))
            dct_remove(&server->dct, page, entry);
    }
}

static int write_batch(struct server *server, struct batch batch)
{
    int rc = journal_append_marks(server);
    for (struct batch rest = batch; !rc && rest.count;)
        rc = log_extent(server, take_extent(&rest));
    if (!rc)
        rc = log_force(server->log, log_end(server->log));
    if (!rc)
        rc = area_write_stamp(&server->area, server->log->synced_block);
    for (struct batch rest = batch; !rc && rest.count;)
        rc = write_extent(server, take_extent(&rest));

    /* Nodes will drop their own records when they hear. A further frame vouches for the images, so that
     * damage to them is reported and never taken for the torn end of the log. */
    if (!rc)
        rc = journal_append_marks(server);
    if (!rc)
        rc = log_force(server->log, log_end(server->log));
    if (rc)
        return failure_stick(&server->failure);
    for (size_t i = 0; i < batch.count; i++)
        announce(server, (uint32_t)batch.pages[i]);
    return BESS_OK;
}

static int write_all(struct server *server, struct batch rest)
{
    /* Neither the log's limit nor a full disk need stop smaller batches. */
    for (size_t most = rest.count; rest.count;) {
        struct batch batch = {rest.pages, min64(most, rest.count)};
        uint64_t bytes = log_bytes_for(batch);
        bool too_large = batch.count > 1 && bytes > log_budget(server->log) / 4;
        int rc = too_large ? BESS_NO_SPACE : journal_make_room(server, bytes);
        if (rc == BESS_NO_SPACE && batch.count > 1) {
            most = batch.count * 3 / 4;
            continue;
        }
        if (!rc)
            rc = write_batch(server, batch);
        if (rc)
            return rc;
        rest = (struct batch){rest.pages + batch.count, rest.count - batch.count};
    }
    return BESS_OK;
}

int write_back(struct server *server)
{
    int rc = server_health(server);
    if (rc || !server->buffer.count)
        return rc;
    if (!server->staging)
        server->staging = memory_alloc(STAGING_BYTES);
    struct numbers pages = {0};
    rc = server->staging ? numbers_reserve(&pages, server->buffer.count) : fail_memory();
    if (rc)
        return rc;
    map_each (entry, &server->buffer)
        pages.items[pages.count++] = entry->key;
    numbers_sort(&pages);
    rc = write_all(server, (struct batch){pages.items, pages.count});
    numbers_free(&pages);
    return rc;
}
