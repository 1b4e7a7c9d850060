/* A log is a sequence of frames, each one write: a head, whole records, and zeros up to a block boundary.
 * A frame lies within one segment. A record is a record_head and a body.
 *
 * An LSN is the first block of a record's frame and the record's offset in that frame. */
#pragma once

#include "bess/base/bytes.h"
#include "bess/base/checksum.h"
#include "bess/os/file.h"

enum {
    FRAME_BLOCKS_MAX = 128,
    FRAME_BYTES_MAX = FRAME_BLOCKS_MAX * BLOCK_BYTES,
    LSN_OFFSET_BITS = 20,
};

struct frame_head {
    uint64_t checksum;     /* of the rest of the head and the records, seeded with the log's id */
    uint64_t block;        /* where it belongs; a recycled segment is full of frames that do not */
    uint64_t synced_block; /* all blocks before this one were durable when the frame was written */
    uint64_t epoch;        /* of the anchor, so that frames left over from before a crash do not count */
    uint32_t size;         /* with this head */
    uint32_t span;         /* blocks from here to the next frame */
};

struct record_head {
    uint16_t size; /* of the body */
    uint8_t kind;
    uint8_t share; /* in a node's log, its database's place in the anchor */
} PACKED;

static inline uint64_t lsn_at(uint64_t block, uint32_t offset)
{
    return block << LSN_OFFSET_BITS | offset;
}

static inline uint64_t lsn_block(uint64_t lsn)
{
    return lsn >> LSN_OFFSET_BITS;
}

static inline uint32_t lsn_offset(uint64_t lsn)
{
    return (uint32_t)(lsn & bit_span(0, LSN_OFFSET_BITS));
}

static inline uint64_t frame_checksum(const struct frame_head *frame, uint64_t log_id)
{
    return checksum(&frame->block, frame->size - sizeof frame->checksum, log_id);
}
