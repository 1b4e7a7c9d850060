/* A keeper's journal: its entries, in order. To free the old ones it writes all that it holds again, as a
 * snapshot, and starts the journal there. A snapshot that lies anywhere else may be unfinished, and says
 * nothing new, so replay passes over it. */
#include "log/keeper/state.h"

#include "bess/base/memory.h"

enum journal_record_kind {
    JOURNAL_ENTRY = JOURNAL_KINDS_FIRST, /* entry_head, then the first bytes of its chunk */
    JOURNAL_MORE,                        /* further bytes of that */
    JOURNAL_SNAPSHOT,                    /* empty; begins one */
    JOURNAL_SNAPSHOT_ENTRY,              /* as an entry */
};

_Static_assert((int)JOURNAL_SNAPSHOT_ENTRY == JOURNAL_KINDS_LAST, "keeper.h spans every kind");

enum { PIECE_BYTES = 8 << 10, RETRY_MS = 100 };

static struct entry *entry_at(struct list *link)
{
    return CONTAINER_OF(link, struct entry, link);
}

static bool add_entry(struct list *entries, struct entry_head head, struct chunk *chunk)
{
    struct entry *entry = memory_new(struct entry);
    if (!entry)
        return false;
    *entry = (struct entry){.head = head, .chunk = chunk};
    if (chunk)
        chunk->users++;
    list_append(entries, &entry->link);
    return true;
}

static void entry_free(struct entry *entry)
{
    list_remove(&entry->link);
    chunk_release(entry->chunk);
    memory_delete(entry);
}

void entries_free(struct list *entries)
{
    list_each_safe (at, entries)
        entry_free(entry_at(at));
}

int entry_make(struct keeper *keeper, struct entry_head head, const uint8_t *bytes)
{
    struct chunk *chunk = head.size && bytes ? chunk_new(&head) : NULL;
    if (chunk)
        memcpy(chunk->bytes, bytes, head.size);
    bool is_journalled = keeper->options.folder;
    bool is_ready = (chunk || !head.size) && (!is_journalled || add_entry(&keeper->entries, head, chunk));
    int rc = is_ready ? entry_apply(keeper, &head, chunk) : fail_memory();
    if (rc && is_ready && is_journalled)
        entry_free(entry_at(keeper->entries.previous));
    chunk_release(chunk);
    return rc;
}

/* Replay */

struct replayer {
    struct keeper *keeper;
    bool at_start, in_first_snapshot;
    struct entry_head head;
    struct chunk *chunk; /* being put together. If another entry begins first, a crash cut it short */
    uint32_t filled;
};

static int begin_entry(struct replayer *replayer, const struct log_record *record)
{
    struct entry_head *head = &replayer->head;
    if (record->size < sizeof *head)
        return log_fail_record(replayer->keeper->journal, record->lsn);
    memcpy(head, record->body, sizeof *head);
    if (head->kind >= ENTRY_KINDS || head->size > KEPT_BYTES_MAX || (head->size && head->kind != ENTRY_COPY))
        return log_fail_record(replayer->keeper->journal, record->lsn);
    replayer->filled = 0;
    replayer->chunk = head->size ? chunk_new(head) : NULL;
    return !head->size       ? entry_apply(replayer->keeper, head, NULL)
           : replayer->chunk ? BESS_OK
                             : fail_memory();
}

static void end_chunk(struct replayer *replayer)
{
    chunk_release(replayer->chunk);
    replayer->chunk = NULL;
}

static int replay_record(const struct log_record *record, void *arg)
{
    struct replayer *replayer = arg;
    if (record->kind < JOURNAL_ENTRY || record->kind > JOURNAL_SNAPSHOT_ENTRY)
        return log_fail_record(replayer->keeper->journal, record->lsn);
    if (record->kind != JOURNAL_MORE)
        end_chunk(replayer);
    if (record->kind == JOURNAL_SNAPSHOT)
        replayer->in_first_snapshot = replayer->at_start;
    replayer->at_start = false;
    bool begins = record->kind == JOURNAL_ENTRY ||
                  (record->kind == JOURNAL_SNAPSHOT_ENTRY && replayer->in_first_snapshot);
    int rc = begins ? begin_entry(replayer, record) : BESS_OK;
    struct chunk *chunk = replayer->chunk;
    if (rc || !chunk)
        return rc;
    size_t skipped = begins ? sizeof replayer->head : 0, size = record->size - skipped;
    if (size > chunk->size - replayer->filled)
        return log_fail_record(replayer->keeper->journal, record->lsn);
    memcpy(chunk->bytes + replayer->filled, record->body + skipped, size);
    replayer->filled += (uint32_t)size;
    if (replayer->filled < chunk->size)
        return BESS_OK;
    rc = entry_apply(replayer->keeper, &replayer->head, chunk);
    end_chunk(replayer);
    return rc;
}

static int open_journal(struct keeper *keeper)
{
    return log_open(keeper->options.folder, JOURNAL_NAME, LOG_COMMITS, keeper->options.journal_bytes,
                    &keeper->journal);
}

static uint64_t live_bytes(const struct keeper *keeper)
{
    return keeper->journal ? log_bytes_since(keeper->journal, log_anchor(keeper->journal)->start_lsn) : 0;
}

int journal_replay(struct keeper *keeper)
{
    int rc = open_journal(keeper);
    if (rc)
        return rc == BESS_NOT_FOUND ? BESS_OK : rc;
    struct replayer replayer = {.keeper = keeper, .at_start = true};
    rc = log_scan(keeper->journal, log_anchor(keeper->journal)->start_lsn, replay_record, &replayer);
    end_chunk(&replayer);
    keeper->journal_live_bytes = live_bytes(keeper);
    return rc;
}

/* Flushing */

static bool gather_snapshot(struct keeper *keeper)
{
    bool is_whole = true;
    list_each (at, &keeper->live) {
        struct entry_head head = copy_describe(copy_at(at));
        list_each (each, &copy_at(at)->chunks) {
            struct entry_head of_chunk = head;
            of_chunk.block = chunk_at(each)->block;
            of_chunk.end_block = chunk_at(each)->end_block;
            of_chunk.size = chunk_at(each)->size;
            is_whole = is_whole && add_entry(&keeper->snapshot, of_chunk, chunk_at(each));
        }
        is_whole = is_whole && add_entry(&keeper->snapshot, head, NULL);
    }
    map_each (decision, &keeper->decisions) {
        struct entry_head head = {.id = decision->key, .kind = *(const uint8_t *)decision->value};
        is_whole = is_whole && add_entry(&keeper->snapshot, head, NULL);
    }
    return is_whole;
}

bool keeper_flush_begin(struct keeper *keeper, uint64_t now_ms)
{
    if (keeper->flushing || keeper->failure.status || now_ms < keeper->retry_ms ||
        (list_empty(&keeper->entries) && list_empty(&keeper->writing)))
        return false;
    keeper->flushing = true;
    keeper->flushes_begun++;
    list_each_safe (at, &keeper->entries) {
        list_remove(at);
        list_append(&keeper->writing, at);
    }
    keeper->takes_snapshot =
        keeper->journal_live_bytes > keeper->options.journal_bytes / 2 + 2 * keeper->bytes &&
        gather_snapshot(keeper);
    return true;
}

static int make_room(struct log *journal, struct list *entries)
{
    uint64_t bytes = BLOCK_BYTES;
    list_each (at, entries)
        bytes += 2 * sizeof(struct entry_head) + entry_at(at)->head.size + entry_at(at)->head.size / 64;
    return log_make_room(journal, bytes);
}

static int append_all(struct log *journal, struct list *entries, enum journal_record_kind kind)
{
    int rc = BESS_OK;
    list_each (at, entries) {
        const struct entry *entry = entry_at(at);
        const uint8_t *bytes = entry->chunk ? entry->chunk->bytes : NULL;
        uint32_t size = entry->head.size;
        if (!rc)
            rc = log_append(journal, (uint8_t)kind, &entry->head, sizeof entry->head, bytes,
                            min32(size, PIECE_BYTES));
        for (uint32_t done = PIECE_BYTES; !rc && bytes && done < size; done += PIECE_BYTES)
            rc = log_append(journal, JOURNAL_MORE, bytes + done, min32(size - done, PIECE_BYTES), NULL, 0);
    }
    return rc;
}

static void write_snapshot(struct keeper *keeper)
{
    struct log *journal = keeper->journal;
    uint64_t lsn = log_end(journal);
    if (make_room(journal, &keeper->snapshot) == BESS_OK &&
        log_append(journal, JOURNAL_SNAPSHOT, NULL, 0, NULL, 0) == BESS_OK &&
        append_all(journal, &keeper->snapshot, JOURNAL_SNAPSHOT_ENTRY) == BESS_OK)
        (void)log_checkpoint(journal, lsn, lsn, false);
}

/* For lack of space or memory the entries are tried again, unless some have been appended. */
static int write_entries(struct keeper *keeper)
{
    int rc = keeper->journal ? BESS_OK : log_create(keeper->options.folder, JOURNAL_NAME, 0);
    if (!rc && !keeper->journal)
        rc = open_journal(keeper);
    if (!rc)
        rc = make_room(keeper->journal, &keeper->writing);
    if (rc)
        return rc;
    if (append_all(keeper->journal, &keeper->writing, JOURNAL_ENTRY) ||
        log_force(keeper->journal, log_end(keeper->journal)))
        return BESS_IO;
    if (keeper->takes_snapshot)
        write_snapshot(keeper);
    return failure_report(&keeper->journal->failure);
}

void keeper_flush_run(struct keeper *keeper)
{
    failure_keep(&keeper->flush_failure, write_entries(keeper));
}

int keeper_flush_end(struct keeper *keeper, uint64_t now_ms)
{
    keeper->flushing = false;
    keeper->journal_live_bytes = live_bytes(keeper);
    entries_free(&keeper->snapshot);
    int rc = failure_report(&keeper->flush_failure);
    if (rc == BESS_NO_SPACE || rc == BESS_LIMIT) {
        keeper->retry_ms = now_ms + RETRY_MS;
        return rc;
    }
    if (rc)
        rc = failure_stick(&keeper->failure);
    entries_free(&keeper->writing);
    list_each_safe (at, &keeper->waiting) {
        struct keeper_peer *peer = CONTAINER_OF(at, struct keeper_peer, in_waiting);
        if (!rc && peer->flush > keeper->flushes_begun)
            continue;
        list_remove(at);
        peer->flush = 0;
        peer->reply(peer, keeper_health(keeper), &peer->held);
    }
    return BESS_OK;
}

int keeper_stop(struct keeper *keeper)
{
    int rc = BESS_OK;
    if (keeper_flush_begin(keeper, UINT64_MAX)) {
        keeper_flush_run(keeper);
        rc = keeper_flush_end(keeper, 0);
    }
    if (!rc)
        rc = keeper_health(keeper);
    struct log *journal = keeper->journal;
    if (rc || !journal || log_anchor(journal)->closed || !keeper_is_empty(keeper))
        return rc;
    return log_checkpoint(journal, log_end(journal), log_end(journal), true);
}
