/* Reading a log, and finding where it ends after a crash. */
#include "log/log.h"

#include "bess/base/memory.h"
#include "log/home/home.h"

#include <inttypes.h>

/* Makes the window hold `count` blocks from `block` on, reading ahead up to `end`. */
static int load_window(struct log *log, struct log_reader *reader, uint64_t block, uint64_t count,
                       uint64_t end)
{
    if (block >= reader->blocks.first && block < reader->blocks.end && count <= reader->blocks.end - block)
        return BESS_OK;
    if (reader->on_read)
        reader->on_read(reader->arg);
    reader->blocks = (struct segment){0, 0};
    reader->checked = NULL;
    if (!reader->window)
        reader->window = memory_alloc(FRAME_BYTES_MAX);
    if (!reader->window)
        return fail_memory();
    int rc = segments_open(&log->segments, block, &reader->source);
    if (rc)
        return rc;
    end = min64(min64(end, reader->source.segment.end), block + FRAME_BLOCKS_MAX);
    rc = file_read(&reader->source.file, reader->window, (end - block) * BLOCK_BYTES,
                   (block - reader->source.segment.first) * BLOCK_BYTES);
    if (!rc)
        reader->blocks = (struct segment){block, end};
    return rc;
}

/* A log in memory needs no window, but a long one still takes long to read. */
static void pass_window(struct log_reader *reader, uint64_t block)
{
    enum { BLOCKS = 32 };
    if (block >= reader->blocks.first && block < reader->blocks.end)
        return;
    uint64_t first = block - block % BLOCKS;
    reader->blocks = (struct segment){first, first + BLOCKS};
    if (reader->on_read)
        reader->on_read(reader->arg);
}

static const struct frame_head *in_window(const struct log_reader *reader, uint64_t block)
{
    return (const void *)(reader->window + (block - reader->blocks.first) * BLOCK_BYTES);
}

/* Sets *frame to the sound frame at `block`, or to NULL if there is none. Reads no block from `end` on. */
static int load_frame(struct log *log, struct log_reader *reader, uint64_t block, uint64_t end,
                      const struct frame_head **frame)
{
    *frame = NULL;
    int rc = load_window(log, reader, block, 1, end);
    if (rc)
        return rc;
    const struct frame_head *head = in_window(reader, block);
    if (head != reader->checked) {
        uint64_t blocks = divide_up(head->size, BLOCK_BYTES);
        if (head->block != block || head->size < sizeof *head || blocks > FRAME_BLOCKS_MAX ||
            head->span < blocks)
            return BESS_OK;
        uint32_t size = head->size;
        rc = load_window(log, reader, block, blocks, end);
        if (rc || block + blocks > reader->blocks.end)
            return rc;
        head = in_window(reader, block);
        if (head->size != size || head->checksum != frame_checksum(head, log_anchor(log)->id))
            return BESS_OK;
    }
    *frame = reader->checked = head;
    return BESS_OK;
}

static int fail_damaged(struct log *log, uint64_t block)
{
    int rc = segments_open(&log->segments, block, &log->reader.source);
    if (rc)
        return rc;
    return fail(BESS_CORRUPT, "block %" PRIu64 " of the log is damaged, at byte %" PRIu64 " of \"%s\"", block,
                (block - log->reader.source.segment.first) * BLOCK_BYTES, log->reader.source.file.path);
}

int log_fail_record(const struct log *log, uint64_t lsn)
{
    return fail(BESS_CORRUPT, "record %" PRIu64 " in block %" PRIu64 " of \"%s\" makes no sense", lsn,
                lsn_block(lsn), log->folder.path ? log->folder.path : log->name);
}

int log_read(struct log *log, struct log_reader *reader, uint64_t *lsn, struct log_record *record)
{
    log_settle(log);
    while (*lsn < log_end(log)) {
        uint64_t block = lsn_block(*lsn);
        const struct frame_head *frame = log->frame;
        uint32_t size = log->frame_size, offset = lsn_offset(*lsn);
        if (block < log->block && log->home) {
            pass_window(reader, block);
            frame = home_frame(log, block);
            size = frame ? frame->size : 0;
        } else if (block < log->block) {
            int rc = load_frame(log, reader, block, log->block, &frame);
            if (rc == BESS_NOT_FOUND) /* a segment has vanished, which must not pass for the end */
                return BESS_CORRUPT;
            if (rc || !frame)
                return rc ? rc : fail_damaged(log, block);
            size = frame->size;
        }
        if (!frame || offset < sizeof *frame || offset > size)
            return log_fail_record(log, *lsn);
        if (offset == size) {
            *lsn = lsn_at(block + frame->span, sizeof *frame);
            continue;
        }
        struct record_head head;
        if (offset + sizeof head > size)
            return log_fail_record(log, *lsn);
        memcpy(&head, (const uint8_t *)frame + offset, sizeof head);
        if (offset + sizeof head + head.size > size || head.size > LOG_BODY_MAX)
            return log_fail_record(log, *lsn);
        *record = (struct log_record){*lsn, head.kind, head.share,
                                      (const uint8_t *)frame + offset + sizeof head, head.size};
        *lsn += sizeof head + head.size;
        return BESS_OK;
    }
    return BESS_NOT_FOUND;
}

int log_next(struct log *log, uint64_t *lsn, struct log_record *record)
{
    return log_read(log, &log->reader, lsn, record);
}

int log_scan(struct log *log, uint64_t lsn, int (*visit)(const struct log_record *record, void *arg),
             void *arg)
{
    int rc = BESS_OK;
    while (!rc) {
        struct log_record record;
        rc = log_next(log, &lsn, &record);
        if (rc == BESS_NOT_FOUND)
            return BESS_OK;
        if (!rc)
            rc = visit(&record, arg);
    }
    return rc;
}

static int settle_segments(struct log *log, uint64_t block)
{
    int rc = BESS_OK;
    for (; !rc && block < segments_end(&log->segments); block = log->reader.source.segment.end) {
        rc = segments_open(&log->segments, block, &log->reader.source);
        if (!rc && log->access != LOG_INSPECT)
            rc = file_settle(&log->reader.source.file);
    }
    return rc;
}

/* Every frame past the anchor's synced block is of the anchor's epoch, or is left over from an earlier one.
 */
static int follow_frames(struct log *log, uint64_t *block)
{
    for (;;) {
        const struct frame_head *frame;
        int rc = load_frame(log, &log->reader, *block, UINT64_MAX, &frame);
        if (rc || !frame || frame->epoch < log_anchor(log)->epoch)
            return rc;
        if (frame->epoch > log_anchor(log)->epoch)
            return fail(BESS_CORRUPT, "\"%s\" is older than the log beside it", log->anchor.file.path);
        *block += frame->span;
    }
}

/* A bad frame is the torn end of the log, unless a later frame says that it had been synced. */
static int check_nothing_vouches(struct log *log, uint64_t end)
{
    for (uint64_t block = end + 1; block < segments_end(&log->segments); block++) {
        const struct frame_head *frame;
        int rc = load_frame(log, &log->reader, block, UINT64_MAX, &frame);
        if (rc)
            return rc;
        if (frame && frame->synced_block > end)
            return fail_damaged(log, end);
    }
    return BESS_OK;
}

static bool anchor_makes_sense(const struct anchor *anchor, uint64_t end)
{
    for (const struct anchor_share *share = anchor->shares; share < anchor->shares + SHARES_MAX; share++)
        if (share->start_lsn && (anchor->closed || share->start_lsn < anchor->start_lsn ||
                                 share->start_lsn > share->checkpoint_lsn || share->checkpoint_lsn > end))
            return false;
    return anchor->start_lsn <= anchor->checkpoint_lsn && anchor->checkpoint_lsn <= end;
}

int log_find_end(struct log *log)
{
    const struct anchor *anchor = log_anchor(log);
    log->block = anchor->synced_block;
    if (!anchor_makes_sense(anchor, log_end(log)))
        return fail(BESS_CORRUPT, "\"%s\" makes no sense", log->anchor.file.path);
    if (anchor->closed)
        return segments_open(&log->segments, log->block, &log->reader.source);

    int rc = settle_segments(log, log->block);
    if (!rc)
        rc = follow_frames(log, &log->block);
    if (!rc)
        rc = check_nothing_vouches(log, log->block);
    /* The window may hold blocks that are about to be written. */
    log->reader.blocks = (struct segment){0, 0};
    log->reader.checked = NULL;
    return rc;
}
