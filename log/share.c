#include "log/share.h"

#include "bess/base/memory.h"
#include "log/home/home.h"

/* SHARES_MAX if the log does not list the database. */
static size_t find(const struct log *log, uint64_t database)
{
    size_t index = 0;
    while (index < SHARES_MAX && log->shares[index].database != database)
        index++;
    return index;
}

void share_init(struct share *share, struct log *log, uint64_t database)
{
    latch_lock(log->latch);
    size_t index = find(log, database);
    share->log = log;
    share->stored = index < SHARES_MAX ? log->shares[index] : (struct anchor_share){.database = database};
    share->index = (uint8_t)index;
    share->server_block = share->stored.server_block;
    share->started = false;
    share->live_bytes = share->checkpoint_bytes = 0;
    share_unlock(share);
}

void share_free(struct share *share)
{
    share_lock(share)->undo_bytes -= share->undo_bytes;
    share_unlock(share);
    file_close(&share->reader.source.file);
    memory_free(share->reader.window, FRAME_BYTES_MAX);
}

static size_t find_place(const struct log *log, uint64_t database)
{
    size_t index = find(log, database);
    if (index == SHARES_MAX)
        index = find(log, 0);
    for (size_t i = 0; index == SHARES_MAX && i < SHARES_MAX; i++)
        index = log->shares[i].start_lsn ? index : i;
    return index;
}

static int store(struct log *log, bool closing)
{
    uint64_t start_lsn = UINT64_MAX, checkpoint_lsn = UINT64_MAX;
    for (const struct anchor_share *each = log->shares; each < log->shares + SHARES_MAX; each++) {
        start_lsn = each->start_lsn ? min64(start_lsn, each->start_lsn) : start_lsn;
        checkpoint_lsn = each->start_lsn ? min64(checkpoint_lsn, each->checkpoint_lsn) : checkpoint_lsn;
    }
    closing = closing && start_lsn == UINT64_MAX;
    int rc = closing ? log_shed(log) : BESS_OK;
    checkpoint_lsn = min64(checkpoint_lsn, log_end(log));
    return rc ? rc : log_checkpoint(log, min64(start_lsn, checkpoint_lsn), checkpoint_lsn, closing);
}

static int enter(struct share *share)
{
    struct log *log = share->log;
    size_t index = find_place(log, share->stored.database);
    if (index == SHARES_MAX)
        return fail(BESS_LIMIT, "the log \"%s\" has changes for %d databases, which is all that it can hold",
                    log->name, SHARES_MAX);
    int rc = log_force(log, log_end(log));
    if (rc)
        return rc;
    struct anchor_share before = log->shares[index];
    log->shares[index] =
        (struct anchor_share){share->stored.database, share->server_block, log_end(log), log_end(log)};
    /* Even if another database has started the log. Only by the epoch can the server tell a join that says
     * "no work", and comes late, from one that is true. */
    log->started = false;
    rc = log_start(log);
    if (rc) {
        log->shares[index] = before;
        return rc;
    }
    share->stored = log->shares[index];
    share->index = (uint8_t)index;
    return BESS_OK;
}

int share_start(struct share *share)
{
    if (share->started)
        return BESS_OK;
    struct log *log = share_lock(share);
    int rc = share_is_open(share) ? log_start(log) : enter(share);
    share->started = !rc;
    share_unlock(share);
    return rc;
}

int share_next_epoch(struct share *share)
{
    if (!share_is_open(share))
        return BESS_OK;
    struct log *log = share_lock(share);
    log->shares[share->index].server_block = share->server_block;
    int rc = log_next_epoch(log);
    share->started = !rc;
    share_unlock(share);
    return rc;
}

uint64_t share_end(struct share *share)
{
    struct log *log = share_lock(share);
    uint64_t end = log->pinned_lsn = log_end(log);
    share_unlock(share);
    return end;
}

struct log_mark share_mark(struct share *share)
{
    const struct log *log = share_lock(share);
    struct log_mark mark = {log->home ? home_epoch(log) : log_anchor(log)->epoch, log_durable_end(log),
                            share->server_block};
    share_unlock(share);
    return mark;
}

int share_checkpoint(struct share *share, uint64_t start_lsn, uint64_t checkpoint_lsn, bool closing)
{
    struct log *log = share_lock(share);
    int rc = log_start(log);
    if (!rc)
        rc = log_force(log, log_end(log));
    if (!rc) {
        if (closing || start_lsn == checkpoint_lsn) { /* it has no transaction */
            log->undo_bytes -= share->undo_bytes;
            share->undo_bytes = 0;
        }
        file_close(&share->reader.source.file); /* an open file would keep a removed segment's blocks */
        log->shares[share->index] =
            (struct anchor_share){share->stored.database, share->server_block, closing ? 0 : start_lsn,
                                  closing ? 0 : checkpoint_lsn};
        rc = store(log, closing);
        share->stored = log->shares[share->index] = log_anchor(log)->shares[share->index];
        share->started = share_is_open(share);
    }
    share_unlock(share);
    return rc;
}

int share_next(struct share *share, uint64_t *lsn, struct log_record *record)
{
    struct log *log = share_lock(share);
    int rc = log_read(log, &share->reader, lsn, record);
    if (!rc && lsn_block(record->lsn) == log->block) {
        record->body = memcpy(share->body, record->body, record->size);
        log->pinned_lsn = max64(log->pinned_lsn, *lsn);
    }
    share_unlock(share);
    return rc;
}
