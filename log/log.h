/* A write-ahead log. Nodes, the page server and keepers each have one, with their own kinds of record. It is
 * in a folder, as the invariants below describe; or a node's may have its home elsewhere, as home/home.h
 * does.
 *
 * Invariants:
 *
 * 1. A block that was forced is not written again until its segment is recycled.
 * 2. Nothing is written, the anchor included, before log_start. Reading a closed log changes no file.
 * 3. Nothing is appended until the anchor durably has a new epoch and says that the log is not closed.
 * 4. There is always a segment beyond the last frame, so a missing one is never taken for the end.
 * 5. After a failed write or sync nothing more is written, and every call that would write fails.
 * 6. At most one frame is on its way to the disk. Whatever else needs the files settles that first.
 *
 * If threads share a log, each call but those of group.c needs its latch. */
#pragma once

#include "bess/os/latch.h"
#include "log/anchor.h"
#include "log/frame.h"
#include "log/segments.h"

enum {
    LOG_BODY_MAX = 9 << 10,
    LOG_LIMIT_MIN = 256 << 10,
    /* The anchor, the room that is always kept ahead, and what the smallest segments lose to rounding. */
    LOG_OVERHEAD_BYTES = 144 << 10,
};

enum log_access {
    LOG_INSPECT, /* only read, and take the files as they are */
    LOG_COMMITS, /* write, mostly in small forces that someone waits for */
    LOG_BATCHES, /* write, mostly in large forces */
};

struct log_record {
    uint64_t lsn;
    uint8_t kind, share;
    const uint8_t *body; /* valid until the next call on the log */
    size_t size;
};

struct log_reader {
    struct segment_file source;
    uint8_t *window;       /* consecutive blocks, read ahead */
    struct segment blocks; /* which ones */
    const struct frame_head *checked;

    /* Called before each read from the disk, or each stretch of a log in memory, unless it is NULL. It may
     * not use the log. */
    void (*on_read)(void *arg);
    void *arg;
};

/* A frame that has been sealed, until its write is settled. */
struct log_write {
    struct frame_head *frame; /* NULL if there is none */
    uint64_t size, offset;
    bool force;
    struct failure failure;
};

struct log {
    const char *name;        /* for messages */
    struct home *home;       /* NULL for a folder */
    _Atomic bool is_pressed; /* a mirror is short of memory */
    struct file folder;
    struct anchor_file anchor;
    struct segments segments;
    enum log_access access;
    uint64_t limit_blocks;
    struct anchor_share shares[SHARES_MAX]; /* for the next anchor */
    bool started;
    bool sheds; /* its owner may set this, to have log_shed do its work */
    struct failure failure;

    struct frame_head *frame; /* being filled, for `block` */
    uint32_t frame_size;
    uint64_t block, synced_block;
    struct segment_file target;
    uint64_t primed_end; /* the blocks from `block` to here have been written with zeros */

    struct log_write write;
    struct frame_head *spare_frame;

    /* For the owner to set if threads share the log. The second is held while a frame is written without the
     * first. */
    struct latch *latch, *write_latch;

    /* A node's. */
    uint8_t share;         /* of the records that are being appended */
    uint64_t undo_bytes;   /* of room that is kept for rollbacks */
    uint64_t commit_lsn;   /* the end after the last commit record */
    uint64_t promised_lsn; /* and after the last that is not lazy */
    uint64_t pinned_lsn; /* someone has noted this as a place to read from, so no record before it may move */
    uint64_t saved_undo_bytes, saved_between_bytes;

    struct log_reader reader;
    uint64_t forces, record_bytes, written_bytes;
};

/* Makes an empty, closed log in `name` under `parent`, with a new id, in place of whatever is there. */
int log_create(const struct file *parent, const char *name, uint64_t database);

/* Opens a log and finds its end. BESS_NOT_FOUND if there is none. Spare segments are kept while the log's
 * files take no more than `limit` bytes. */
int log_open(const struct file *parent, const char *name, enum log_access access, uint64_t limit,
             struct log **log);

/* An empty log with no files, for a node that only reads. `name` is for messages. */
int log_open_none(uint64_t id, const char *name, struct log **log);

/* Writes nothing: to anyone who opens the log next, this is a crash unless log_checkpoint closed it. */
void log_free(struct log *log);

/* BESS_CORRUPT if the log belongs to the folder of another database. */
int log_check_owner(const struct log *log, uint64_t database);

static inline const struct anchor *log_anchor(const struct log *log)
{
    return &log->anchor.anchor;
}

/* No record so far has this LSN or a higher one, and no later record has a lower one. */
static inline uint64_t log_end(const struct log *log)
{
    return lsn_at(log->block, log->frame_size);
}

/* The records below this LSN are durable. */
static inline uint64_t log_durable_end(const struct log *log)
{
    return lsn_at(log->synced_block, sizeof(struct frame_head));
}

/* The bytes of log from `lsn` to the end. */
static inline uint64_t log_bytes_since(const struct log *log, uint64_t lsn)
{
    return (log->block - lsn_block(lsn)) * BLOCK_BYTES + log->frame_size - lsn_offset(lsn);
}

/* The part of the limit that the log's owner has to plan with. */
static inline uint64_t log_budget(const struct log *log)
{
    return max64(log->is_pressed ? 0 : log->limit_blocks * BLOCK_BYTES, LOG_LIMIT_MIN) - LOG_OVERHEAD_BYTES;
}

/* Begins a new epoch, if this opening has not yet. The calls that write do so themselves. */
int log_start(struct log *log);

/* Forces the log and begins another epoch, unless it is closed. */
int log_next_epoch(struct log *log);

/* Makes sure that the disk has room for `bytes` more of records. */
int log_make_room(struct log *log, uint64_t bytes);

/* Makes sure of enough segments for a few pages' records and a checkpoint to go round in for ever. A
 * LOG_BATCHES log keeps them until it is closed. */
int log_make_ring(struct log *log);

/* Appending takes two steps, so that a record can be built in place: get room for a body of up to `size_max`
 * bytes, then finish it, which cannot fail. The record's LSN is log_end between the two. */
int log_begin_record(struct log *log, size_t size_max, uint8_t **body);
void log_finish_record(struct log *log, uint8_t kind, size_t size);

/* Appends a body made of two parts. Either may be empty. */
int log_append(struct log *log, uint8_t kind, const void *head, size_t head_size, const void *tail,
               size_t tail_size);

/* Makes the records below `lsn` durable. */
int log_force(struct log *log, uint64_t lsn);

/* Forces the log, then records that recovery begins at `checkpoint_lsn` and needs nothing before
 * `start_lsn`. If `closing`, the log is as if it had just been opened. */
int log_checkpoint(struct log *log, uint64_t start_lsn, uint64_t checkpoint_lsn, bool closing);

/* Comes before the checkpoint that closes the log. If it `sheds`, goes on in a small new segment, so that the
 * large one can be removed. That costs a few syncs, and the next opening has to grow the log again. */
int log_shed(struct log *log);

/* Reads the first record at or after *lsn, and moves *lsn past it. BESS_NOT_FOUND at the end. */
int log_next(struct log *log, uint64_t *lsn, struct log_record *record);
int log_read(struct log *log, struct log_reader *reader, uint64_t *lsn, struct log_record *record);

/* Calls `visit` for each record from `lsn` on, and stops at its first failure. */
int log_scan(struct log *log, uint64_t lsn, int (*visit)(const struct log_record *record, void *arg),
             void *arg);

/* Reports a record that passed its checksum and still makes no sense. */
int log_fail_record(const struct log *log, uint64_t lsn);

/* group.c: these take the latch themselves. */

#define LSN_END UINT64_MAX
#define LSN_LAST_COMMIT (UINT64_MAX - 1)

/* As log_force, but it shares the force with other threads. It also takes those two for an LSN. */
int log_force_together(struct log *log, uint64_t lsn);

/* The same for a commit's sake, which does not wait for a disk that follows mirrors. */
int log_force_commit(struct log *log, uint64_t lsn);

/* BESS_OK, or the failure after which nothing more is written. */
int log_health(struct log *log);

/* For the files of this folder. */

/* Sets `block` to the end of the log. */
int log_find_end(struct log *log);

/* A write's three steps. With `to_segment_end`, the next frame starts in the next segment. */
void log_seal_frame(struct log *log, bool force, bool to_segment_end);
void log_write_sealed(struct log *log);
void log_settle(struct log *log);
