/* Taking pages and replayed records from nodes, and holding records back until their turn. */
#include "server/state.h"

#include "bess/base/memory.h"

#include <inttypes.h>

/* Beyond this a node's waiting records are dropped. It sees that from `received`, and sends them again. */
enum { HELD_BYTES_MAX = 4 << 20, HELD_OVERHEAD_BYTES = 128 };

struct held_record {
    struct list link;
    uint64_t through;
    struct predecessor after;
    size_t size;
    uint8_t patch[];
};

static struct held_record *held_at(struct list *link)
{
    return CONTAINER_OF(link, struct held_record, link);
}

static void drop_record(struct member *member, struct held_record *record)
{
    list_remove(&record->link);
    member->held_bytes -= HELD_OVERHEAD_BYTES + record->size;
    memory_free(record, sizeof *record + record->size);
}

static void drop_run(struct member *member, struct list *run)
{
    list_each_safe (at, run)
        drop_record(member, held_at(at));
}

void held_free(struct member *member)
{
    map_each (entry, &member->held)
        drop_run(member, entry->value);
    map_free(&member->held, sizeof(struct list));
}

/* With `checking`, the page is read and its checksum verified: a node will drop records on the strength of
 * this. */
static int find_progress(struct member *member, uint32_t page, bool checking, struct progress *progress)
{
    struct server *server = member->server;
    const struct dct_entry *entry = dct_find(&server->dct, page, member->id);
    if (entry) {
        *progress = (struct progress){entry->stable, entry->covered, 0};
    } else {
        uint8_t bytes[PAGE_BYTES];
        uint64_t psn; /* see invariant 6 */
        int rc = buffer_read(server, (struct run){page, 1}, &psn, checking ? bytes : NULL);
        if (rc)
            return rc;
        *progress = (struct progress){psn, psn, 0};
    }
    struct list *run = map_get(&member->held, page);
    progress->received = run ? held_at(run->previous)->through : progress->covered;
    return BESS_OK;
}

int fail_unexpected(const struct member *member, uint32_t page)
{
    return fail(BESS_CORRUPT,
                "the log has changes to page %u that \"%s\" does not expect; the two are copies from "
                "different times",
                page, log_path(member->server));
}

int server_covered(struct peer *peer, uint32_t page, struct progress *progress)
{
    int rc = member_admit(peer, NODE_REJOINING);
    if (!rc && page >= peer->member->server->facts.page_count)
        rc = fail_unexpected(peer->member, page);
    return rc ? rc : find_progress(peer->member, page, true, progress);
}

/* R9. A node that holds nothing of the page has no more records to come: they are in place, or it was
 * abandoned. */
static int find_turn(struct server *server, uint32_t page, struct predecessor after, bool *waits)
{
    struct member *before = after.node ? member_find(server, after.node) : NULL;
    struct progress progress;
    *waits = before && member_may_be_writing(before, page);
    int rc = *waits ? find_progress(before, page, false, &progress) : BESS_OK;
    *waits = *waits && !rc && progress.covered < after.psn;
    return rc;
}

/* Returns whether any record has gone. A run that fails is dropped, and its node meets the failure itself. */
static bool release_run(struct member *member, uint32_t page)
{
    struct list *run = map_get(&member->held, page);
    bool merged = false, waits;
    if (!run)
        return false;
    list_each_safe (at, run) {
        struct held_record *record = held_at(at);
        if (find_turn(member->server, page, record->after, &waits))
            break;
        if (waits)
            return merged;
        struct ship ship = {.page = page, .through = record->through, .patch = {record->patch, record->size}};
        if (buffer_merge(member, &ship))
            break;
        drop_record(member, record);
        merged = true;
    }
    drop_run(member, run);
    map_remove(&member->held, page);
    memory_delete(run);
    return true;
}

static void release_page(struct server *server, uint32_t page)
{
    for (bool moved = true; moved;) {
        moved = false;
        list_each (at, &server->members)
            moved |= release_run(member_at(at), page);
    }
}

/* A run that a removal moves past the walk is met in the next round. */
void held_release_all(struct server *server)
{
    for (bool moved = true; moved;) {
        moved = false;
        list_each (at, &server->members)
            map_each (entry, &member_at(at)->held)
                moved |= release_run(member_at(at), (uint32_t)entry->key);
    }
}

static int hold(struct member *member, const struct ship *ship)
{
    if (member->held_bytes + HELD_OVERHEAD_BYTES + ship->patch.size > HELD_BYTES_MAX)
        return BESS_OK;
    struct held_record *record = memory_alloc(sizeof *record + ship->patch.size);
    struct list *run = map_get(&member->held, ship->page);
    if (record && !run) {
        run = map_add_new(&member->held, ship->page, sizeof *run);
        if (run)
            list_init(run);
    }
    if (!record || !run) {
        memory_free(record, sizeof *record + ship->patch.size);
        return fail_memory();
    }
    record->through = ship->through;
    record->after = ship->after;
    record->size = ship->patch.size;
    if (record->size)
        memcpy(record->patch, ship->patch.bytes, record->size);
    list_append(run, &record->link);
    member->held_bytes += HELD_OVERHEAD_BYTES + record->size;
    return BESS_OK;
}

static int take_replayed(struct member *member, const struct ship *ship)
{
    struct server *server = member->server;
    struct progress progress;
    int rc = find_progress(member, ship->page, false, &progress);
    if (rc || ship->through <= progress.received || ship->follows > progress.received)
        return rc; /* it has come before, or follows one that was dropped */
    bool waits = map_get(&member->held, ship->page) != NULL;
    rc = waits ? BESS_OK : find_turn(server, ship->page, ship->after, &waits);
    if (rc || waits)
        return rc ? rc : hold(member, ship);
    rc = buffer_merge(member, ship);
    if (!rc)
        release_page(server, ship->page);
    return rc;
}

static bool has_lock_for(const struct member *member, const struct ship *ship)
{
    struct page_lock lock = lock_set_get(&member->locks, ship->page);
    return grains_any(lock.exclusive) &&
           grains_include(lock.exclusive, ship->image ? ALL_GRAINS : patch_grains(ship->patch));
}

int server_ship(struct peer *peer, struct log_mark mark, const struct ship *ship)
{
    int rc = member_admit(peer, ship->replayed ? NODE_REJOINING : NODE_JOINED);
    if (rc)
        return rc;
    struct member *member = peer->member;
    struct server *server = member->server;
    if (!member->fenced && !has_lock_for(member, ship))
        return member->state == NODE_REJOINING
                   ? fail_unexpected(member, ship->page)
                   : fail(BESS_INVALID, "node %016" PRIx64 " shipped page %u of \"%s\" without its lock",
                          member->id, ship->page, data_path(server));
    if (!map_get(&member->intents, extent_of(ship->page)))
        return fail_unexpected(member, ship->page);
    member_note_mark(member, mark);
    rc = ship->replayed ? take_replayed(member, ship) : buffer_merge(member, ship);
    server->pages_wanted |= !server_has_room(server);
    return rc;
}

bool server_has_room(const struct server *server)
{
    return server->buffer.count < server->options.buffer_pages;
}
