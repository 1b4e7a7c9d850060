/* The files of a log. Blocks are numbered from the log's birth, and a segment is named for the blocks that it
 * holds: FIRST-END, in hexadecimal. A segment gets its name only once it has its full size, durably.
 * After those blocks comes one more, the seal, which starts with the log's id. Without it a foreign or wiped
 * file would pass for the end of the log.
 *
 * Segments that lie wholly before the start of the log are spares. Renaming one to the end is the cheapest
 * way to grow: its blocks are already written, so a force into them changes no metadata. */
#pragma once

#include "bess/base/error.h"
#include "bess/base/numbers.h"
#include "bess/os/file.h"

struct segment {
    uint64_t first, end;
};

struct segments {
    const struct file *folder;
    unsigned open_flags;
    struct numbers bounds; /* each segment's first and end, in order */
    uint64_t log_id;
    size_t fewest;
    uint64_t total_blocks;   /* seals included */
    uint64_t fresh_end;      /* blocks before this may be reserved but never yet written */
    struct failure *failure; /* for a change of names whose outcome is unknown */
};

struct segment_file {
    struct file file;
    struct segment segment;
};

static inline size_t segments_count(const struct segments *segments)
{
    return segments->bounds.count / 2;
}

/* Reads the folder, and checks that no block from `start` on is missing. */
int segments_load(struct segments *segments, uint64_t start);
void segments_free(struct segments *segments);

/* Removes every segment in a folder that is not yet a log. */
int segments_wipe(struct segments *segments);

/* The block after the last one that has a file. */
static inline uint64_t segments_end(const struct segments *segments)
{
    return segments->bounds.count ? segments->bounds.items[segments->bounds.count - 1] : 0;
}

/* Makes `file` the open segment that holds `block`. */
int segments_open(const struct segments *segments, uint64_t block, struct segment_file *file);

/* Adds a segment at the end: a spare from before `start`, or else a new one of `blocks`. */
int segments_grow(struct segments *segments, uint64_t start, uint64_t blocks);

/* Removes segments that hold no block in `needed`, until the rest take at most `limit` blocks. Unless that
 * is 0, it leaves `fewest`. */
int segments_trim(struct segments *segments, struct segment needed, uint64_t limit);
