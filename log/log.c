/* Opening a log and writing to it. */
#include "log/log.h"

#include "bess/base/memory.h"
#include "log/home/home.h"

enum {
    SEGMENT_BLOCKS_MIN = 8,
    SEGMENT_BLOCKS_MAX = 4096,
    FIRST_SEGMENT_BLOCKS = 16,
    RING_SEGMENTS = 4, /* with fewer, a checkpoint may find too little to free behind the present one */
    SMALL_FRAME_BLOCKS = FRAME_BLOCKS_MAX / 3, /* zeros pay for themselves if they serve two more forces */
    PRIMED_FORCES_MAX = 32,                    /* or the commit that carries them would stand out */
    /* A frame cut short at the end of a segment, its padding, and the block that invariant 4 asks for. */
    MARGIN_BYTES = LOG_BODY_MAX + 3 * BLOCK_BYTES,
};

static struct log *allocate_log(enum log_access access, uint64_t limit)
{
    struct log *log = memory_new(struct log);
    if (!log)
        return NULL;
    log->access = access;
    log->limit_blocks = limit / BLOCK_BYTES;
    log->frame_size = sizeof(struct frame_head);
    log->segments = (struct segments){
        .folder = &log->folder,
        .open_flags = (access == LOG_INSPECT ? 0U : DISK_WRITE) | (access == LOG_COMMITS ? DISK_DIRECT : 0U),
        .fewest = access == LOG_BATCHES ? RING_SEGMENTS : 0,
        .failure = &log->failure,
    };
    return log;
}

void log_free(struct log *log)
{
    if (!log)
        return;
    home_free(log->home);
    file_close(&log->reader.source.file);
    file_close(&log->target.file);
    file_close(&log->anchor.file);
    file_close(&log->folder);
    segments_free(&log->segments);
    memory_free(log->reader.window, FRAME_BYTES_MAX);
    memory_free(log->frame, FRAME_BYTES_MAX);
    memory_free(log->spare_frame, FRAME_BYTES_MAX);
    memory_delete(log);
}

int log_create(const struct file *parent, const char *name, uint64_t database)
{
    struct log *log = allocate_log(LOG_BATCHES, 0);
    if (!log)
        return fail_memory();
    struct anchor anchor = {
        .database = database,
        .id = parent->disk->random(parent->disk),
        .start_lsn = log_end(log),
        .checkpoint_lsn = log_end(log),
        .closed = 1,
    };
    log->segments.log_id = anchor.id;
    int rc = folder_make(&log->folder, parent, name);
    if (!rc)
        rc = folder_remove(&log->folder, "anchor");
    if (!rc)
        rc = segments_wipe(&log->segments);
    if (!rc)
        rc = segments_grow(&log->segments, 0, FIRST_SEGMENT_BLOCKS);
    if (!rc)
        rc = anchor_create(&log->folder, &anchor);
    if (!rc)
        rc = folder_sync_parent(&log->folder);
    log_free(log);
    return rc;
}

static int open_files(struct log *log, const struct file *parent, const char *name)
{
    bool writable = log->access != LOG_INSPECT;
    int rc = file_open(&log->folder, parent, name, DISK_FOLDER);
    if (!rc)
        rc = anchor_open(&log->anchor, &log->folder, writable);
    if (!rc && writable && !log_anchor(log)->closed) {
        rc = folder_sync(&log->folder);
        if (!rc)
            rc = anchor_settle(&log->anchor, &log->anchor.anchor);
    }
    log->segments.log_id = log_anchor(log)->id;
    return rc ? rc : segments_load(&log->segments, lsn_block(log_anchor(log)->start_lsn));
}

int log_open(const struct file *parent, const char *name, enum log_access access, uint64_t limit,
             struct log **log)
{
    *log = allocate_log(access, limit);
    if (!*log)
        return fail_memory();
    int rc = open_files(*log, parent, name);
    if (!rc)
        rc = log_find_end(*log);
    if (rc) {
        log_free(*log);
        *log = NULL;
        return rc;
    }
    (*log)->name = (*log)->folder.path;
    (*log)->synced_block = (*log)->block;
    memcpy((*log)->shares, log_anchor(*log)->shares, sizeof(*log)->shares);
    return BESS_OK;
}

int log_open_none(uint64_t id, const char *name, struct log **log)
{
    *log = allocate_log(LOG_INSPECT, 0);
    if (!*log)
        return fail_memory();
    (*log)->name = name;
    (*log)->anchor.anchor =
        (struct anchor){.id = id, .start_lsn = log_end(*log), .checkpoint_lsn = log_end(*log), .closed = 1};
    return BESS_OK;
}

int log_check_owner(const struct log *log, uint64_t database)
{
    if (!log_anchor(log)->database || log_anchor(log)->database == database)
        return BESS_OK;
    return fail(BESS_CORRUPT, "\"%s\" is the log of another database", log->anchor.file.path);
}

/* A process that was killed may have left names unsynced that commits are about to depend on. */
static int settle_names(struct log *log)
{
    struct anchor on_disk;
    int rc = folder_sync_parent(&log->folder);
    if (rc == BESS_LIMIT)
        return rc;
    if (rc || folder_sync(&log->folder) || anchor_settle(&log->anchor, &on_disk))
        return failure_stick(&log->failure);
    return BESS_OK;
}

static int store_anchor(struct log *log, struct anchor anchor)
{
    memcpy(anchor.shares, log->shares, sizeof anchor.shares);
    if (log->home)
        return home_store_anchor(log, anchor);
    return anchor_store(&log->anchor, anchor) ? failure_stick(&log->failure) : BESS_OK;
}

int log_start(struct log *log)
{
    if (log->failure.status || log->started)
        return failure_report(&log->failure);
    if (log->access == LOG_INSPECT)
        return fail(BESS_DENIED, "may not write to \"%s\"", log->name);
    if (!log->frame)
        log->frame = memory_alloc(FRAME_BYTES_MAX);
    if (!log->frame)
        return fail_memory();

    int rc = log->home ? BESS_OK : settle_names(log);
    if (rc)
        return rc;

    struct anchor anchor = *log_anchor(log);
    anchor.epoch++;
    anchor.synced_block = log->synced_block;
    anchor.closed = 0;
    rc = store_anchor(log, anchor);
    log->started = !rc;
    return rc;
}

int log_next_epoch(struct log *log)
{
    int rc = log_force(log, log_end(log));
    if (rc || log_anchor(log)->closed)
        return rc;
    log->started = false;
    return log_start(log);
}

static bool has_room(const struct log *log, uint64_t bytes)
{
    /* Each segment on the way may lose a tail that the next record does not fit in. */
    uint64_t needed = log->frame_size + bytes + bytes / 2 + MARGIN_BYTES;
    return (segments_end(&log->segments) - log->block) * BLOCK_BYTES >= needed;
}

static __attribute__((noinline)) int add_room(struct log *log, uint64_t bytes)
{
    int rc = log_start(log);
    if (log->home)
        return rc ? rc : home_make_room(log, bytes);
    while (!rc && !has_room(log, bytes)) {
        /* Start small, so that a small database is quick to make. But each segment costs several syncs, so go
         * quickly up to a sixteenth of the limit, or of a log that has had to outgrow that. */
        uint64_t total = log->segments.total_blocks;
        uint64_t blocks = min64(max64(3 * total, bytes / BLOCK_BYTES), max64(log->limit_blocks, total) / 16);
        blocks = min64(max64(blocks, SEGMENT_BLOCKS_MIN), SEGMENT_BLOCKS_MAX);
        uint64_t start = lsn_block(log_anchor(log)->start_lsn);
        /* A spare that is beyond the limit is too large to keep, and can go once it has a successor. */
        rc = segments_grow(&log->segments, total > log->limit_blocks ? 0 : start, blocks);
        if (rc == BESS_NO_SPACE)
            rc = segments_grow(&log->segments, start, SEGMENT_BLOCKS_MIN);
    }
    return rc;
}

static inline bool is_ready(const struct log *log, uint64_t bytes)
{
    return log->started && !log->failure.status && !log->home && has_room(log, bytes);
}

int log_make_room(struct log *log, uint64_t bytes)
{
    return is_ready(log, bytes) ? BESS_OK : add_room(log, bytes);
}

int log_make_ring(struct log *log)
{
    int rc = log_start(log);
    while (!rc && segments_count(&log->segments) < RING_SEGMENTS)
        rc = segments_grow(&log->segments, 0, SEGMENT_BLOCKS_MIN);
    return rc;
}

/* The first write to a block changes the file's metadata, which doubles the time of a small force. So one
 * such force carries zeros for the blocks after it, and pays for them all. */
static uint64_t blocks_to_write(struct log *log, uint64_t blocks)
{
    if (log->access != LOG_COMMITS || blocks > SMALL_FRAME_BLOCKS || log->block + blocks <= log->primed_end ||
        log->block >= log->segments.fresh_end)
        return blocks;
    /* No more than this opening has written, so that a program which commits once does not pay. */
    uint64_t most = min64(FRAME_BLOCKS_MAX, blocks * PRIMED_FORCES_MAX);
    uint64_t wanted = min64(most, blocks + log->written_bytes / BLOCK_BYTES);
    log->primed_end = min64(log->block + wanted, log->target.segment.end);
    return log->primed_end - log->block;
}

void log_seal_frame(struct log *log, bool force, bool to_segment_end)
{
    uint64_t blocks = divide_up(log->frame_size, BLOCK_BYTES),
             size = blocks_to_write(log, blocks) * BLOCK_BYTES;
    uint64_t next = to_segment_end ? log->target.segment.end : log->block + blocks;
    *log->frame = (struct frame_head){
        .block = log->block,
        .synced_block = log->synced_block,
        .epoch = log_anchor(log)->epoch,
        .size = log->frame_size,
        .span = (uint32_t)(next - log->block),
    };
    log->frame->checksum = frame_checksum(log->frame, log_anchor(log)->id);
    memset((uint8_t *)log->frame + log->frame_size, 0, size - log->frame_size);

    log->write.frame = log->frame;
    log->write.size = size;
    log->write.offset = (log->block - log->target.segment.first) * BLOCK_BYTES;
    /* Only the current segment is ever left with unsynced frames. */
    log->write.force = force || next == log->target.segment.end;
    log->block = next;
    log->frame_size = sizeof(struct frame_head);
}

void log_write_sealed(struct log *log)
{
    const struct file *file = &log->target.file;
    struct log_write *write = &log->write;
    int rc;
    if (write->force && write->frame->synced_block == write->frame->block) {
        rc = file_write_durably(file, write->frame, write->size, write->offset);
    } else {
        rc = file_write(file, write->frame, write->size, write->offset);
        if (!rc && write->force)
            rc = file_sync(file);
    }
    write->failure.status = rc ? failure_keep(&write->failure, rc) : BESS_OK;
}

void log_settle(struct log *log)
{
    struct frame_head *frame = log->write.frame;
    if (!frame)
        return;
    latch_lock(log->write_latch);
    latch_unlock(log->write_latch);
    log->write.frame = NULL;
    if (failure_report(&log->write.failure)) {
        (void)failure_stick(&log->failure);
        /* Rollbacks must not find the disk's version of it. What came after it can never be written. */
        log->spare_frame = frame == log->frame ? log->spare_frame : log->frame;
        log->frame = frame;
        log->block = frame->block;
        log->frame_size = frame->size;
        return;
    }
    log->written_bytes += divide_up(frame->size, BLOCK_BYTES) * BLOCK_BYTES;
    log->forces += log->write.force;
    if (log->write.force)
        log->synced_block = frame->block + frame->span;
}

static int write_frame(struct log *log, bool force, bool to_segment_end)
{
    log_settle(log);
    if (!log->failure.status) {
        log_seal_frame(log, force, to_segment_end);
        log_write_sealed(log);
        log_settle(log);
    }
    return failure_report(&log->failure);
}

static inline bool frame_has_room(const struct log *log, size_t size)
{
    return log->target.file.path && log->block < log->target.segment.end &&
           log->frame_size + size <=
               min64((log->target.segment.end - log->block) * BLOCK_BYTES, FRAME_BYTES_MAX);
}

static __attribute__((noinline)) int fit_record(struct log *log, size_t size)
{
    for (;;) {
        if (log->block >= log->target.segment.end)
            log_settle(log);
        int rc = log->failure.status ? failure_report(&log->failure)
                                     : segments_open(&log->segments, log->block, &log->target);
        if (rc)
            return rc;
        if (frame_has_room(log, size))
            return BESS_OK;
        uint64_t in_segment = (log->target.segment.end - log->block) * BLOCK_BYTES;
        rc = write_frame(log, false, log->frame_size + size > in_segment);
        if (rc)
            return rc;
    }
}

int log_begin_record(struct log *log, size_t size_max, uint8_t **body)
{
    invariant(size_max <= LOG_BODY_MAX);
    size_t size = sizeof(struct record_head) + size_max;
    int rc = log_make_room(log, size);
    if (!rc && log->home)
        rc = home_fit_record(log, size);
    else if (!rc && !frame_has_room(log, size))
        rc = fit_record(log, size);
    if (!rc)
        *body = (uint8_t *)log->frame + log->frame_size + sizeof(struct record_head);
    return rc;
}

void log_finish_record(struct log *log, uint8_t kind, size_t size)
{
    struct record_head head = {(uint16_t)size, kind, log->share};
    memcpy((uint8_t *)log->frame + log->frame_size, &head, sizeof head);
    log->frame_size += (uint32_t)(sizeof head + size);
    log->record_bytes += sizeof head + size;
}

int log_append(struct log *log, uint8_t kind, const void *head, size_t head_size, const void *tail,
               size_t tail_size)
{
    uint8_t *body;
    int rc = log_begin_record(log, head_size + tail_size, &body);
    if (rc)
        return rc;
    if (head_size)
        memcpy(body, head, head_size);
    if (tail_size)
        memcpy(body + head_size, tail, tail_size);
    log_finish_record(log, kind, head_size + tail_size);
    return BESS_OK;
}

int log_force(struct log *log, uint64_t lsn)
{
    if (log->home)
        return home_force(log, lsn, true);
    if (lsn > log_durable_end(log))
        log_settle(log);
    if (lsn <= log_durable_end(log))
        return BESS_OK;
    if (log->failure.status)
        return failure_report(&log->failure);
    if (log->frame_size > sizeof(struct frame_head))
        return write_frame(log, true, false);
    if (file_sync(&log->target.file))
        return failure_stick(&log->failure);
    log->forces++;
    log->synced_block = log->block;
    return BESS_OK;
}

int log_shed(struct log *log)
{
    if (!log->sheds || log->home)
        return BESS_OK;
    int rc = log_start(log);
    if (!rc)
        rc = log_force(log, log_end(log));
    if (!rc)
        rc = segments_open(&log->segments, log->block, &log->target);
    struct segment present = log->target.segment;
    if (rc || present.end - present.first <= FIRST_SEGMENT_BLOCKS)
        return rc;
    rc = segments_trim(&log->segments, (struct segment){lsn_block(log_anchor(log)->start_lsn), present.end},
                       0);
    if (!rc)
        rc = segments_grow(&log->segments, 0, FIRST_SEGMENT_BLOCKS);
    return rc == BESS_NO_SPACE ? BESS_OK : rc ? rc : write_frame(log, true, true);
}

int log_checkpoint(struct log *log, uint64_t start_lsn, uint64_t checkpoint_lsn, bool closing)
{
    int rc = log_start(log);
    if (!rc)
        rc = log_force(log, log_end(log));
    if (rc)
        return rc;
    struct anchor anchor = *log_anchor(log);
    invariant(anchor.start_lsn <= start_lsn && start_lsn <= checkpoint_lsn);
    anchor.start_lsn = start_lsn;
    anchor.checkpoint_lsn = checkpoint_lsn;
    anchor.synced_block = log->synced_block;
    anchor.closed = closing;
    rc = store_anchor(log, anchor);
    if (rc || log->home)
        return rc;
    log->started = !closing;

    /* An open file would keep a removed segment's blocks. */
    file_close(&log->reader.source.file);
    /* Room ahead may be promised to the rollback of a transaction. */
    bool idle = closing || (start_lsn == checkpoint_lsn && !log->undo_bytes);
    struct segment needed = {lsn_block(start_lsn), idle ? log->block + FIRST_SEGMENT_BLOCKS : UINT64_MAX};
    return segments_trim(&log->segments, needed, closing ? 0 : log->limit_blocks);
}
