/* One database's share of a node's log. Each has its own checkpoints and recovers by itself, and the log
 * starts where the earliest of them does. Only commit records belong to all.
 *
 * A share is used by one thread at a time. These calls take the log's latch themselves. */
#pragma once

#include "bess/protocol/messages.h"
#include "log/log.h"

struct share {
    struct log *log;
    struct anchor_share stored; /* as the anchor has it */
    uint8_t index;              /* there, and in its records; it counts only while the share is open */
    bool started;
    uint64_t server_block; /* for the next anchor; the node sets it */
    uint64_t undo_bytes;   /* its part of the log's */

    /* Bytes of log since its start and since its checkpoint, as of share_unlock. */
    uint64_t live_bytes, checkpoint_bytes;

    struct log_reader reader;
    uint8_t body[LOG_BODY_MAX]; /* of a record that was read from the frame being filled */
};

/* Writes nothing, and may be called again once the log has been renewed. At most one share of a log may be in
 * use for a database. */
void share_init(struct share *share, struct log *log, uint64_t database);
void share_free(struct share *share);

/* Whether the log may have records for the database. */
static inline bool share_is_open(const struct share *share)
{
    return share->stored.start_lsn != 0;
}

/* Starts the log, and durably opens the share. Opening it begins another epoch. */
int share_start(struct share *share);

/* Forces the log and begins another epoch, unless the share is closed. */
int share_next_epoch(struct share *share);

/* The calls of log.h that append may be made between these. The share must have been started. */
static inline struct log *share_lock(struct share *share)
{
    latch_lock(share->log->latch);
    share->log->share = share->index;
    return share->log;
}

static inline void share_unlock(struct share *share)
{
    if (share_is_open(share)) {
        share->live_bytes = log_bytes_since(share->log, share->stored.start_lsn);
        share->checkpoint_bytes = log_bytes_since(share->log, share->stored.checkpoint_lsn);
    }
    latch_unlock(share->log->latch);
}

uint64_t share_end(struct share *share);
struct log_mark share_mark(struct share *share);

/* As log_checkpoint. Closing the last open share closes the log. */
int share_checkpoint(struct share *share, uint64_t start_lsn, uint64_t checkpoint_lsn, bool closing);

/* As log_next, whichever share the record belongs to. Its body is valid until the share's next read. */
int share_next(struct share *share, uint64_t *lsn, struct log_record *record);
