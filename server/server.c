/* Opening and closing a page server, and what it does as time passes. */
#include "server/state.h"

#include "bess/base/memory.h"

enum {
    /* What is on disk needs no replay, and so no other node's log. */
    WRITE_EVERY_MS = 250,
    SWEEP_EVERY_MS = 2000,
};

int server_create(const struct file *folder, const char *data_name, uint64_t home, uint64_t *database)
{
    return storage_create(folder, data_name, home, database);
}

static int recall_members(struct server *server)
{
    map_each (entry, &server->storage.nodes) {
        const struct recorded_node *node = entry->value;
        struct member *member = member_enter(server, node->id);
        if (!member)
            return fail_memory();
        member->place = node->place;
        member->seen = node->seen;
        member->fenced = true;
        member->old_lease = node->place.lease_ms > 0;
        map_each (intent, &node->intents)
            if (map_put(&member->intents, intent->key, member))
                return BESS_LIMIT;
        map_each (page, &node->stable)
            if (!dct_enter(&server->dct, (uint32_t)page->key, node->id, *(const uint64_t *)page->value))
                return fail_memory();
    }
    return BESS_OK;
}

int server_open(const struct file *folder, const char *data_name, struct server_options options,
                struct server **server)
{
    struct server *opened = *server = memory_new(struct server);
    if (!opened)
        return fail_memory();
    opened->options = options;
    list_init(&opened->members);
    list_init(&opened->queue);
    list_init(&opened->notes);
    list_init(&opened->flush.notes);
    int rc = storage_open(&opened->storage, folder, data_name, options.writable, options.log_bytes);
    if (!rc)
        rc = recall_members(opened);
    if (rc) {
        server_free(opened);
        *server = NULL;
        return rc;
    }
    flush_take_facts(opened);
    return BESS_OK;
}

int server_stop(struct server *server)
{
    server->pages_wanted = true;
    int rc = server_flush_now(server);
    if (!rc)
        rc = server_health(server);
    return rc ? rc : storage_stop(&server->storage);
}

void server_free(struct server *server)
{
    if (!server)
        return;
    list_each_safe (at, &server->members)
        member_remove(member_at(at));
    notes_free(&server->notes);
    notes_free(&server->flush.notes);
    buffer_free(&server->buffer);
    buffer_free(&server->flush.pages);
    dct_free(&server->dct);
    map_free(&server->contended, sizeof(struct contended_page));
    storage_free(&server->storage);
    memory_delete(server);
}

int server_health(const struct server *server)
{
    return failure_report(&server->failure);
}

int server_archiving(const struct server *server)
{
    return failure_report(&server->archiving);
}

struct server_facts server_facts(const struct server *server)
{
    struct server_facts facts = server->facts;
    facts.pages_read = server->storage.area.pages_read;
    list_each (at, &server->members) {
        const struct member *member = member_at(at);
        if (member->state == NODE_ABSENT && !member->place.host[0] && member->place.wrote) {
            facts.absent_nodes++;
            facts.absent_node = member->id;
        }
    }
    return facts;
}

void server_set_time(struct server *server, uint64_t now_ms)
{
    /* Leases from before a restart run from the first time that this server learns. */
    if (!server->has_time)
        list_each (at, &server->members)
            member_at(at)->heard_ms = now_ms;
    server->has_time = true;
    server->now_ms = now_ms;
}

/* An intent that has gone unused for a while, with no lock under it, would only fence pages after a crash. */
static void sweep_intents(struct member *member)
{
    struct numbers idle = {0};
    map_each (intent, &member->intents) {
        struct run extent = {(uint32_t)intent->key * EXTENT_PAGES, EXTENT_PAGES};
        if (!map_get(&member->busy_intents, intent->key) &&
            lock_set_strongest(&member->locks, extent) < LOCK_EXCLUSIVE)
            (void)numbers_add(&idle, intent->key);
    }
    for (size_t i = 0; i < idle.count; i++)
        if (flush_note(member, SERVER_UNINTENT, (uint32_t)idle.items[i]) == BESS_OK)
            map_remove(&member->intents, idle.items[i]);
    numbers_free(&idle);
    map_free(&member->busy_intents, 0);
}

static bool has_unwritten(const struct server *server, const struct member *member)
{
    map_each (page, &server->dct.pages) {
        const struct dct_entry *entry = dct_find(&server->dct, (uint32_t)page->key, member->id);
        if (entry && entry->covered > entry->stable)
            return true;
    }
    return false;
}

/* Its node has given up its locks since the page was written. */
static bool is_idle_entry(void *server, uint32_t page, const struct dct_entry *entry)
{
    const struct member *member = member_find(server, entry->node);
    return entry->covered == entry->stable && (!member || !member_may_be_writing(member, page));
}

void server_tick(struct server *server, uint64_t now_ms)
{
    server_set_time(server, now_ms);
    leases_expire(server);
    locks_review(server);
    if (now_ms - server->written_ms >= WRITE_EVERY_MS) {
        server->written_ms = now_ms;
        server->pages_wanted = true;
        server->flush_wanted |= !list_empty(&server->notes); /* leaves that have failed */
    }
    if (now_ms - server->swept_ms < SWEEP_EVERY_MS)
        return;
    server->swept_ms = now_ms;
    dct_sweep(&server->dct, is_idle_entry, server);
    list_each (at, &server->members) {
        struct member *member = member_at(at);
        if (!member->fenced && !member->checked_out && member->state != NODE_REJOINING &&
            !member->held.count && !has_unwritten(server, member))
            sweep_intents(member);
    }
}
