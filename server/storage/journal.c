/* Writing the server's log: write intents, what it knows of each node, and checkpoints. */
#include "server/storage/storage.h"

#include "server/storage/archive.h"

enum { SMALL_RECORD_BYTES = 32 };

static int append(struct storage *storage, enum server_record_kind kind, const void *body, size_t size)
{
    return log_append(storage->log, (uint8_t)kind, body, size, NULL, 0);
}

static int append_mark(struct storage *storage, const struct recorded_node *node)
{
    struct node_entry entry = {node->id, node->seen.epoch, node->seen.lsn};
    return append(storage, SERVER_NODE, &entry, sizeof entry);
}

static int append_intent(struct storage *storage, enum server_record_kind kind, uint64_t node,
                         uint32_t extent)
{
    struct intent_entry entry = {node, extent};
    return append(storage, kind, &entry, sizeof entry);
}

static int append_place(struct storage *storage, const struct recorded_node *node)
{
    const struct place *place = &node->place;
    struct place_head head = {node->id, place->lease_ms, place->wrote};
    char names[sizeof place->host + sizeof place->log];
    char *end = mempcpy(names, place->host, strlen(place->host) + 1);
    end = mempcpy(end, place->log, strlen(place->log) + 1);
    return log_append(storage->log, SERVER_PLACE, &head, sizeof head, names, (size_t)(end - names));
}

int journal_append_marks(struct storage *storage)
{
    int rc = BESS_OK;
    map_each (entry, &storage->nodes) {
        const struct recorded_node *node = entry->value;
        if (!rc && node->place.wrote)
            rc = append_mark(storage, node);
    }
    return rc;
}

int journal_append_table(struct storage *storage, uint32_t extent, const struct table *table)
{
    return log_append(storage->log, SERVER_TABLE, &extent, sizeof extent, table, sizeof *table);
}

int journal_append_area(struct storage *storage, struct area_head head, uint32_t area)
{
    const char *name = areas_name(&storage->area, area);
    return log_append(storage->log, SERVER_AREA, &head, sizeof head, name, strlen(name));
}

static int append_areas(struct storage *storage)
{
    const struct area *area = &storage->area;
    int rc = BESS_OK;
    for (uint32_t first = 0, end = 0; !rc && first < area->placed_count; first = end) {
        while (end < area->placed_count && area->places[end] == area->places[first])
            end++;
        if (area->places[first] != MAIN_AREA)
            rc = journal_append_area(storage, (struct area_head){first, end - first}, area->places[first]);
    }
    return rc;
}

static uint64_t checkpoint_bytes(const struct storage *storage)
{
    uint64_t bytes = SMALL_RECORD_BYTES + BLOCK_BYTES +
                     (uint64_t)storage->area.run_count * (SMALL_RECORD_BYTES + AREA_NAME_MAX);
    map_each (entry, &storage->nodes) {
        const struct recorded_node *node = entry->value;
        bytes += (4 + node->intents.count + node->stable.count) * SMALL_RECORD_BYTES +
                 strlen(node->place.host) + strlen(node->place.log);
    }
    return bytes;
}

static int append_state(struct storage *storage)
{
    int rc = append(storage, SERVER_EXTENTS, &storage->area.extent_count, sizeof storage->area.extent_count);
    if (!rc)
        rc = append_areas(storage);
    map_each (entry, &storage->nodes) {
        const struct recorded_node *node = entry->value;
        if (!rc)
            rc = append_place(storage, node);
        map_each (intent, &node->intents)
            if (!rc)
                rc = append_intent(storage, SERVER_INTENT, node->id, (uint32_t)intent->key);
        map_each (page, &node->stable) {
            struct stable_entry stable = {node->id, *(const uint64_t *)page->value, (uint32_t)page->key};
            if (!rc)
                rc = append(storage, SERVER_STABLE, &stable, sizeof stable);
        }
    }
    return rc ? rc : journal_append_marks(storage);
}

bool journal_is_kept(const struct storage *storage)
{
    return log_anchor(storage->log)->start_lsn < log_anchor(storage->log)->checkpoint_lsn;
}

/* Returns where the log may start. A failure is only the archive's, and must not replace the caller's
 * message. */
static uint64_t archive_up_to(struct storage *storage, uint64_t lsn)
{
    char present[MESSAGE_MAX];
    error_save(present);
    int rc = archive_log(&storage->area.folder, storage->log, lsn_block(lsn));
    failure_keep(&storage->archiving, rc);
    error_restore(present);
    return rc ? log_anchor(storage->log)->start_lsn : lsn;
}

/* This needs no room in the log, which may have filled its disk. */
static int free_kept_log(struct storage *storage)
{
    uint64_t lsn = log_anchor(storage->log)->checkpoint_lsn;
    return archive_up_to(storage, lsn) == lsn ? log_checkpoint(storage->log, lsn, lsn, false) : BESS_OK;
}

int journal_checkpoint(struct storage *storage, bool closing)
{
    int rc = storage_health(storage);
    if (!rc && journal_is_kept(storage))
        rc = free_kept_log(storage);
    if (!rc && closing)
        rc = log_shed(storage->log);
    if (!rc)
        rc = log_make_room(storage->log, checkpoint_bytes(storage));
    if (rc)
        return rc;
    if (log_force(storage->log, log_end(storage->log)) ||
        areas_sync(&storage->area, storage->log->synced_block))
        return failure_stick(&storage->failure);
    uint64_t lsn = log_end(storage->log);
    uint64_t start_lsn =
        journal_is_kept(storage) ? log_anchor(storage->log)->start_lsn : archive_up_to(storage, lsn);
    rc = append_state(storage);
    if (!rc)
        rc = log_checkpoint(storage->log, start_lsn, lsn, closing);
    storage->checkpoint_block = rc ? 0 : storage->log->synced_block;
    return rc;
}

int journal_make_room(struct storage *storage, uint64_t bytes)
{
    struct log *log = storage->log;
    uint64_t state = checkpoint_bytes(storage);
    uint64_t live = log_bytes_since(log, log_anchor(log)->checkpoint_lsn);
    bool worth_freeing = live > 2 * state;
    int rc = BESS_OK;
    if (worth_freeing && live > log_budget(log) / 2 && live + 2 * bytes > log_budget(log) / 4 * 3) {
        rc = journal_checkpoint(storage, false);
        worth_freeing = false;
    }
    if (!rc)
        rc = log_make_room(log, bytes + state);
    if (rc == BESS_NO_SPACE && (worth_freeing || journal_is_kept(storage))) {
        rc = worth_freeing ? journal_checkpoint(storage, false) : free_kept_log(storage);
        if (!rc)
            rc = log_make_room(log, bytes + state);
    }
    return rc;
}

static int append_intent_and_grow(struct storage *storage, const struct recorded_node *node, uint32_t extent)
{
    bool grows = extent == storage->area.extent_count;
    struct table table;
    int rc = grows ? area_secure_size(&storage->area, extent) : BESS_OK;
    if (!rc && grows) {
        area_blank_table(&storage->area, extent, &table);
        rc = journal_append_table(storage, extent, &table);
    }
    if (!rc)
        rc = append_intent(storage, SERVER_INTENT, node->id, extent);
    if (!rc)
        rc = append_mark(storage, node);
    if (!rc && grows)
        rc = log_force(storage->log, log_end(storage->log));
    if (!rc && grows)
        rc = area_write_table(&storage->area, extent, &table);
    if (rc)
        return failure_stick(&storage->failure);
    storage->area.extent_count += grows;
    return BESS_OK;
}

static int record_intent(struct storage *storage, const struct note *note)
{
    /* An intent promises that the node's pages can be written, even if the disk fills up meanwhile. The
     * blocks are reserved even if the extent is there: a copy of the file may have holes. */
    int rc = log_make_ring(storage->log);
    if (!rc)
        rc = journal_make_room(storage, 2 * (uint64_t)BLOCK_BYTES);
    if (!rc)
        rc = area_reserve_for_writing(&storage->area, note->extent);
    if (rc)
        return rc;
    struct recorded_node *node = storage_enter_node(storage, note->node);
    rc = node ? map_put(&node->intents, note->extent, node) : fail_memory();
    if (rc)
        return rc;
    node->seen = note->seen;
    node->place.wrote = true;
    return append_intent_and_grow(storage, node, note->extent);
}

static int record_change(struct storage *storage, const struct note *note, struct recorded_node *node)
{
    switch (note->kind) {
    case SERVER_PLACE: {
        bool wrote = node->place.wrote;
        node->place = *note->place;
        node->place.wrote = wrote;
        return append_place(storage, node);
    }
    case SERVER_UNINTENT:
        storage_end_intent(node, note->extent);
        return append_intent(storage, SERVER_UNINTENT, note->node, note->extent);
    default:
        storage_forget_node(storage, note->node);
        return append(storage, SERVER_LEAVE, &note->node, sizeof note->node);
    }
}

int journal_note(struct storage *storage, const struct note *note)
{
    int rc = storage_health(storage);
    if (rc || note->kind == SERVER_INTENT)
        return rc ? rc : record_intent(storage, note);
    struct recorded_node *node = map_get(&storage->nodes, note->node);
    if (node)
        node->seen = note->seen;
    if (note->kind == SERVER_NODE || (!node && note->kind != SERVER_PLACE))
        return BESS_OK; /* a mark goes with the pages that it vouches for */

    rc = journal_make_room(storage, BLOCK_BYTES);
    if (rc)
        return rc;
    node = storage_enter_node(storage, note->node);
    if (!node)
        return fail_memory();
    return record_change(storage, note, node) ? failure_stick(&storage->failure) : BESS_OK;
}
