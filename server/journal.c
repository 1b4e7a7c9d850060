/* Writing the server's log: write intents, what it knows of each node, and checkpoints. */
#include "server/state.h"

enum { SMALL_RECORD_BYTES = 32 };

static int append(struct server *server, enum server_record_kind kind, const void *body, size_t size)
{
    return log_append(server->log, (uint8_t)kind, body, size, NULL, 0);
}

static int append_mark(const struct member *member)
{
    struct node_entry entry = {member->id, member->seen.epoch, member->seen.lsn};
    return append(member->server, SERVER_NODE, &entry, sizeof entry);
}

static int append_intent(const struct member *member, uint32_t extent)
{
    struct intent_entry entry = {member->id, extent};
    return append(member->server, SERVER_INTENT, &entry, sizeof entry);
}

int journal_append_marks(struct server *server)
{
    int rc = BESS_OK;
    list_each (at, &server->members)
        if (!rc && member_at(at)->intents.count)
            rc = append_mark(member_at(at));
    return rc;
}

int journal_append_table(struct server *server, uint32_t extent, const struct table *table)
{
    return log_append(server->log, SERVER_TABLE, &extent, sizeof extent, table, sizeof *table);
}

static uint64_t checkpoint_bytes(const struct server *server)
{
    uint64_t records = 1 + server->dct.pages.count;
    list_each (at, &server->members)
        records += 2 + member_at(at)->intents.count;
    return records * SMALL_RECORD_BYTES + BLOCK_BYTES;
}

static int append_state(struct server *server)
{
    int rc = append(server, SERVER_EXTENTS, &server->area.extent_count, sizeof server->area.extent_count);
    if (!rc)
        rc = journal_append_marks(server);
    list_each (at, &server->members)
        map_each (intent, &member_at(at)->intents)
            if (!rc)
                rc = append_intent(member_at(at), (uint32_t)intent->key);
    map_each (page, &server->dct.pages) {
        for (const struct dct_entry *entry = page->value; !rc && entry; entry = entry->next) {
            struct stable_entry stable = {entry->node, entry->stable, (uint32_t)page->key};
            rc = append(server, SERVER_STABLE, &stable, sizeof stable);
        }
    }
    return rc;
}

int journal_checkpoint(struct server *server, bool closing)
{
    int rc = server_health(server);
    if (!rc)
        rc = log_make_room(server->log, checkpoint_bytes(server));
    if (rc)
        return rc;
    if (log_force(server->log, log_end(server->log)) ||
        area_write_stamp(&server->area, server->log->synced_block) || file_sync(&server->area.file))
        return failure_stick(&server->failure);
    uint64_t lsn = log_end(server->log);
    rc = append_state(server);
    return rc ? rc : log_checkpoint(server->log, lsn, lsn, closing);
}

int journal_make_room(struct server *server, uint64_t bytes)
{
    struct log *log = server->log;
    uint64_t state = checkpoint_bytes(server);
    uint64_t live = log_bytes_since(log, log_anchor(log)->start_lsn);
    bool worth_freeing = live > 2 * state;
    int rc = BESS_OK;
    if (worth_freeing && live > log_budget(log) / 2) {
        rc = journal_checkpoint(server, false);
        worth_freeing = false;
    }
    if (!rc)
        rc = log_make_room(log, bytes + state);
    if (rc == BESS_NO_SPACE && worth_freeing) {
        rc = journal_checkpoint(server, false);
        if (!rc)
            rc = log_make_room(log, bytes + state);
    }
    return rc;
}

static int force_intent(struct member *member, uint32_t extent)
{
    struct server *server = member->server;
    bool grows = extent == server->area.extent_count;
    struct table table;
    int rc = grows ? area_secure_size(&server->area, extent) : BESS_OK;
    if (!rc && grows) {
        area_blank_table(&server->area, extent, &table);
        rc = journal_append_table(server, extent, &table);
    }
    if (!rc)
        rc = append_intent(member, extent);
    if (!rc)
        rc = append_mark(member);
    if (!rc)
        rc = log_force(server->log, log_end(server->log));
    if (!rc && grows)
        rc = area_write_table(&server->area, extent, &table);
    if (rc)
        return failure_stick(&server->failure);
    server->area.extent_count += grows;
    return BESS_OK;
}

int journal_intent(struct member *member, uint32_t extent)
{
    struct server *server = member->server;
    /* An intent promises that the node's pages can be written, even if the disk fills up meanwhile. */
    int rc = log_make_ring(server->log);
    if (!rc)
        rc = journal_make_room(server, 2 * (uint64_t)BLOCK_BYTES);

    /* Also for an extent that is there: a copy of the file may have holes where this had reserved blocks. */
    if (!rc)
        rc = area_allocate(&server->area, extent);
    if (!rc)
        rc = map_put(&member->intents, extent, member);
    return rc ? rc : force_intent(member, extent);
}

int journal_leave(struct member *member)
{
    struct server *server = member->server;
    int rc = journal_make_room(server, BLOCK_BYTES);
    if (!rc)
        rc = append(server, SERVER_LEAVE, &member->id, sizeof member->id);
    return rc ? rc : log_force(server->log, log_end(server->log));
}
