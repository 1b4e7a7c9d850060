/* A folder of backups. Each is a file with a number, and is never changed once it has that name:
 *
 *   a label, then pages and directories in any order, then an index
 *
 * The index leads to each extent's directory, and that to each page, in this file or an earlier one. So a
 * backup holds only what differs from the one before, and yet describes the whole database by itself.
 * Whatever leads somewhere has the checksum of what is there, so files that do not belong together are found
 * out. */
#pragma once

#include "bess/base/numbers.h"
#include "bess/format/label.h"
#include "bess/protocol/page_set.h"

enum {
    BACKUP_FORMAT_VERSION = 1,
    BACKUPS_MAX = 999999,
    BACKUP_NAME_BYTES = 24,
    PLACE_UNIT = 512,
    PLACE_OFFSET_BITS = 44,
};

struct backup_label {
    uint64_t database, home;
    uint64_t id, previous;   /* random; and that of the backup before, or 0 */
    uint64_t log, log_block; /* the server's log, and how far that had come when the backup began */
    uint64_t index_offset, index_checksum;
    int64_t time; /* of its moment, in seconds since 1970 */
    uint32_t number, extent_count;
};

/* All zero leads to zeros. */
struct spot {
    uint64_t place; /* the offset in PLACE_UNITs, and above that the file's number */
    uint64_t checksum;
};

struct directory {
    struct spot pages[EXTENT_PAGES];
    uint64_t psns[EXTENT_PAGES];
};

enum { OPEN_BACKUPS = 8 };

/* All zero is a closed one. */
struct backups {
    struct file folder;
    struct backup_label label; /* of the backup that is being read or written */
    struct numbers index;      /* its spots, two numbers each */
    struct file files[OPEN_BACKUPS];
    uint32_t numbers[OPEN_BACKUPS];

    /* While one is being written. */
    void *lock;
    struct file unfinished;
    uint64_t end, pages_stored;
};

/* backups.c */

/* Opens the backup of that number, or for 0 the last. Close it even after a failure. */
int backups_open(struct backups *backups, struct disk *disk, const char *path, uint32_t number);
void backups_close(struct backups *backups);

/* An extent beyond the backup's is blank. `bytes` has room for a whole extent. */
int backups_read_directory(struct backups *backups, uint32_t extent, struct directory *directory);
int backups_read_pages(struct backups *backups, const struct directory *directory, uint8_t *bytes);

/* writer.c: close it even after a failure. Without `finish` the folder has the backups that it had. */
int backups_begin(struct backups *backups, struct disk *disk, const char *path, uint64_t database,
                  uint64_t home);

/* `bytes` and `psns` are a whole extent's, of which only `pages` count. A page may be stored again. */
int backups_store(struct backups *backups, const struct extent_pages *pages, const uint8_t *bytes,
                  const uint64_t *psns);

/* The caller has filled in the label's log, time and count of extents, and has stored each extent. */
int backups_finish(struct backups *backups);

/* For those two files. */

#define UNFINISHED_BACKUP_NAME "backup.new"
#define BACKUP_LOCK_NAME "lock"

struct backup_names {
    uint32_t last;
    bool has_others;
};

extern const struct label_kind backup_label_kind;
const char *backup_name(uint32_t number, char name[BACKUP_NAME_BYTES]);
int backups_list(const struct file *folder, struct backup_names *names);
int backups_load(struct backups *backups, uint32_t number);

static inline uint32_t place_number(uint64_t place)
{
    return (uint32_t)(place >> PLACE_OFFSET_BITS);
}

static inline uint64_t place_offset(uint64_t place)
{
    return (place & bit_span(0, PLACE_OFFSET_BITS)) * PLACE_UNIT;
}

/* How many pages from `first` on lie one after the other in one file, and are not zeros. */
uint32_t spots_in_a_row(const struct spot *spots, uint32_t first, uint32_t end);
