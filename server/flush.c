/* Handing work to the storage, and acting on its results. One flush runs at a time; what comes up meanwhile
 * waits for the next, and so shares its force. */
#include "server/state.h"

#include "bess/base/memory.h"

static struct note *note_at(struct list *link)
{
    return CONTAINER_OF(link, struct note, link);
}

int flush_note(struct member *member, enum server_record_kind kind, uint32_t extent)
{
    struct note *note = memory_new(struct note);
    struct place *place = note && kind == SERVER_PLACE ? memory_new(struct place) : NULL;
    if (!note || (kind == SERVER_PLACE && !place)) {
        memory_delete(note);
        return fail_memory();
    }
    if (place)
        *place = member->place;
    *note = (struct note){
        .kind = kind, .node = member->id, .seen = member->seen, .extent = extent, .place = place};
    list_append(&member->server->notes, &note->link);
    member->server->flush_wanted = true;
    return BESS_OK;
}

void notes_free(struct list *notes)
{
    list_each_safe (at, notes) {
        memory_delete(note_at(at)->place);
        memory_delete(note_at(at));
    }
    list_init(notes);
}

static bool has_leave(const struct list *notes, uint64_t node)
{
    list_each (at, notes)
        if (note_at(at)->kind == SERVER_LEAVE && note_at(at)->node == node)
            return true;
    return false;
}

bool flush_owes_leave(const struct server *server, uint64_t node)
{
    return has_leave(&server->notes, node) || has_leave(&server->flush.notes, node);
}

void flush_await(struct member *member)
{
    member->request.flush = member->server->flushes_begun + 1;
    member->server->flush_wanted = true;
}

/* Notes what the copy covers for each node, and lists the entries that a restart could not do without. */
static int copy_entries(struct server *server, uint32_t number, struct buffered *page)
{
    uint32_t count = 0;
    for (struct dct_entry *entry = dct_first(&server->dct, number); entry; entry = entry->next) {
        entry->writing = entry->covered;
        count += !buffer_implies(server, number, entry, page->psn);
    }
    memory_free(page->entries, page->entry_count * sizeof *page->entries);
    page->entry_count = 0;
    page->entries = count ? memory_alloc(count * sizeof *page->entries) : NULL;
    if (!page->entries)
        return count ? fail_memory() : BESS_OK;
    for (const struct dct_entry *entry = dct_first(&server->dct, number); entry; entry = entry->next)
        if (!buffer_implies(server, number, entry, page->psn))
            page->entries[page->entry_count++] = (struct stable_entry){entry->node, entry->covered, number};
    return BESS_OK;
}

/* Pages that an earlier flush could not write go first, by themselves. */
static int take_pages(struct server *server)
{
    if (server->flush.pages.count)
        return BESS_OK;
    int rc = BESS_OK;
    map_each (entry, &server->buffer)
        if (!rc)
            rc = copy_entries(server, (uint32_t)entry->key, entry->value);
    list_each (at, &server->members) {
        struct member *member = member_at(at);
        if (!rc && member->seen_is_new && server->buffer.count)
            rc = flush_note(member, SERVER_NODE, 0);
        member->seen_is_new &= rc || !server->buffer.count;
    }
    if (rc)
        return rc;
    struct map empty = server->flush.pages;
    server->flush.pages = server->buffer;
    server->buffer = empty;
    server->pages_flush = server->flushes_begun;
    return BESS_OK;
}

bool server_flush_begin(struct server *server)
{
    struct flush *flush = &server->flush;
    bool has_pages = server->buffer.count || flush->pages.count;
    if (server->flushing || !(server->flush_wanted || (server->pages_wanted && has_pages)))
        return false;
    server->flushing = true;
    server->flushes_begun++;
    flush->failure.status = BESS_OK;
    int rc = server->pages_wanted ? take_pages(server) : BESS_OK;
    if (rc)
        failure_keep(&flush->failure, rc);
    flush->with_pages = server->pages_wanted && !rc;
    server->starved = rc;
    list_each_safe (at, &server->notes) {
        list_remove(at);
        list_append(&flush->notes, at);
    }
    placing_begin(server);
    server->flush_wanted = server->pages_wanted = false;
    return true;
}

void server_flush_run(struct server *server)
{
    storage_flush(&server->storage, &server->flush);
}

void flush_take_facts(struct server *server)
{
    const struct storage *storage = &server->storage;
    struct server_facts *facts = &server->facts;
    facts->database = storage->area.label.database;
    facts->home = storage->area.label.home;
    facts->page_count = storage->area.extent_count * EXTENT_PAGES;
    facts->log = log_anchor(storage->log)->id;
    facts->log_block = storage->log->synced_block;
    facts->pages_written = storage->area.pages_written;
    facts->log_written_bytes = storage->log->written_bytes;
    facts->log_file_bytes = storage->log->segments.total_blocks * BLOCK_BYTES;
    if (storage->archiving.status || server->archiving.status)
        server->archiving = storage->archiving;
    int rc = storage_health(storage);
    if (rc)
        failure_keep(&server->failure, rc);
}

/* R6: a notice names the PSN that reached the disk. The node may have shipped the page again since. */
static void announce(struct server *server, uint32_t page, uint64_t psn)
{
    bool is_newest = !map_get(&server->buffer, page);
    for (struct dct_entry *entry = dct_first(&server->dct, page), *next; entry; entry = next) {
        next = entry->next;
        const struct member *member =
            entry->writing > entry->stable ? member_find(server, entry->node) : NULL;
        entry->stable = entry->writing;
        if (member && member->admitted)
            member->peer->stable(member->peer, page, entry->stable);
        if (is_newest && buffer_implies(server, page, entry, psn))
            dct_remove(&server->dct, page, entry);
    }
}

static void retire_written_pages(struct server *server)
{
    struct map *pages = &server->flush.pages;
    for (size_t i = 0; pages->count && i < pages->capacity;) {
        struct buffered *page = pages->entries[i].value;
        uint32_t number = (uint32_t)pages->entries[i].key;
        if (!page || !page->written) {
            i++;
            continue;
        }
        announce(server, number, page->psn);
        map_remove(pages, number); /* another page may move into this place */
        buffered_free(page);
    }
}

/* Whether a note from `from` on will take an intent back. */
static bool withdraws(const struct list *notes, struct list *from, const struct note *intent)
{
    for (struct list *at = from; at != notes; at = at->next) {
        const struct note *note = note_at(at);
        if (note->node == intent->node &&
            (note->kind == SERVER_LEAVE || (note->kind == SERVER_UNINTENT && note->extent == intent->extent)))
            return true;
    }
    return false;
}

/* R8: a member must not keep an intent that the log is about to lose, or its next grant would force none. */
static bool intent_stands(const struct server *server, const struct note *note)
{
    return note->kind == SERVER_INTENT && !withdraws(&server->flush.notes, note->link.next, note) &&
           !withdraws(&server->notes, server->notes.next, note);
}

static void apply_note(struct server *server, const struct note *note)
{
    struct member *member = member_find(server, note->node);
    if (!member || note->kind == SERVER_NODE || note->kind == SERVER_UNINTENT)
        return;
    int rc = note->status;
    if (!rc && intent_stands(server, note) && map_put(&member->intents, note->extent, member))
        rc = failure_keep(&server->flush.failure, BESS_LIMIT);
    if (!rc)
        return;
    if ((note->kind != SERVER_INTENT || member->request.kind == REQUEST_CHECKOUT) &&
        member->request.flush == server->flushes_begun)
        member->request.status = rc;
    list_each (at, &member->waiters)
        if (waiter_at(at)->flush == server->flushes_begun)
            waiter_at(at)->status = rc;
}

/* K10: a node whose leave has failed comes back at a restart, and then needs its log. So one that the server
 * has forgotten stays owed its leave. A member gets another when it goes. */
static void keep_owed_leaves(struct server *server)
{
    list_each_safe (at, &server->flush.notes) {
        const struct note *note = note_at(at);
        bool may_return = server->failure.status || map_get(&server->storage.nodes, note->node);
        if (note->kind == SERVER_LEAVE && note->status && may_return && !member_find(server, note->node)) {
            list_remove(at);
            list_append(&server->notes, at);
        }
    }
}

/* Of several failures in one flush, whoever met any is told the last. */
static int fail_as_flush(const struct server *server, int status)
{
    return status ? failure_report(&server->flush.failure) : BESS_OK;
}

static void finish_write(struct member *member, int status)
{
    struct server *server = member->server;
    if (!status && server->pages_flush < member->request.flush) { /* that was only an earlier flush's rest */
        server->pages_wanted = server->flush_wanted = true;
        return;
    }
    if (!status && member->request.kind == REQUEST_LAST_WRITE && flush_note(member, SERVER_LEAVE, 0))
        status = failure_keep(&server->flush.failure, BESS_LIMIT);
    if (status || member->request.kind == REQUEST_WRITE) {
        request_end(member, status);
        return;
    }
    member->request.kind = REQUEST_LEAVE;
    flush_await(member);
    if (!member->peer)
        return;
    /* It is a stranger from here on, and is forgotten when its connection ends. Should the note be lost, a
     * restart fences its extents until it has joined once more, with nothing to replay. */
    member_drop_waiters(member);
    member_drop_locks(member);
    member->place.wrote = member->admitted = false;
    member->place.lease_ms = 0;
    member->state = NODE_REJOINING;
}

static void finish_request(struct member *member, int pages_status)
{
    struct server *server = member->server;
    int rc = server_health(server);
    if (!rc)
        rc = fail_as_flush(server, member->request.status);
    switch (member->request.kind) {
    case REQUEST_JOIN:
        rc = rc || !server->storage.has_images ? rc : fail_as_flush(server, pages_status);
        member->admitted = !rc;
        request_end(member, rc);
        break;
    case REQUEST_WRITE:
    case REQUEST_LAST_WRITE:
        finish_write(member, rc ? rc : fail_as_flush(server, pages_status));
        break;
    case REQUEST_CHECKOUT:
        request_end(member, rc);
        break;
    case REQUEST_LEAVE:
        request_end(member, rc);
        if (!rc && !member->peer) {
            member_remove(member);
            held_release_all(server);
        }
        break;
    default:
        break;
    }
}

static void finish_waiters(struct member *member)
{
    struct server *server = member->server;
    list_each_safe (at, &member->waiters) {
        struct waiter *waiter = waiter_at(at);
        if (!waiter->flush || waiter->flush > server->flushes_begun)
            continue;
        int rc = server_health(server);
        if (!rc)
            rc = fail_as_flush(server, waiter->status);
        if (rc)
            waiter_end(waiter, rc, NULL);
        else
            locks_deliver(waiter);
    }
}

void server_flush_end(struct server *server)
{
    struct flush *flush = &server->flush;
    server->flushing = false;
    flush_take_facts(server);
    if (flush->placing.moved)
        areas_assign(&server->storage.area, flush->placing.placement.extent, flush->placing.area);
    retire_written_pages(server);
    list_each (at, &flush->notes)
        apply_note(server, note_at(at));
    keep_owed_leaves(server);
    notes_free(&flush->notes);
    if (server->starved)
        flush->pages_status = server->starved;

    list_each_safe (at, &server->members) {
        struct member *member = member_at(at);
        if (member->admitted)
            member->peer->flushed(member->peer); /* notices before the replies that depend on them */
        finish_waiters(member);
        if (member->request.kind != REQUEST_NONE && member->request.flush <= server->flushes_begun)
            finish_request(member, flush->pages_status);
    }
    placing_end(server);
    server->pages_wanted |= !flush->pages_status && !server_has_room(server);
    locks_review(server);
}

int server_flush_now(struct server *server)
{
    struct failure last;
    last.status = BESS_OK;
    while (server_flush_begin(server)) {
        server_flush_run(server);
        server_flush_end(server);
        if (server->flush.pages_status)
            last = server->flush.failure;
        else if (server->flush.with_pages)
            server->pages_wanted |= server->buffer.count > 0;
    }
    return failure_report(&last);
}
