/* The archive: every page image that has left the server's log, in a folder that is best on another disk.
 *
 * The database's folder has a file that names the archive, so whoever opens the database archives. The
 * archive has a label that names the log, so an empty mount point is never taken for it. Each of its other
 * files covers a stretch of the log, is named for the first block, and is never changed:
 *
 *   a label, then for each replacement record in the stretch its head and its image
 *
 * The log keeps whatever has not been archived, so the files and the log together have no gap. */
#pragma once

#include "bess/format/label.h"
#include "bess/format/page.h"
#include "log/log.h"
#include "server/storage/records.h"

/* Not "archive", which is what an operator would call a link to it. */
#define ARCHIVE_SETTING_NAME "archive.path"

enum { ARCHIVE_FORMAT_VERSION = 1, ARCHIVE_PATH_BYTES = 4000, STRETCH_NAME_BYTES = 32 };

struct stretch_label {
    uint64_t database, log;
    uint64_t first, end; /* blocks of the log */
    uint64_t count;
    uint64_t checksum; /* of each image in turn, seeded with that of the one before */
};

/* The body of a replacement record. */
struct page_image {
    struct replacement_head head;
    uint8_t bytes[PAGE_BYTES];
} PACKED;

typedef int image_visitor(const struct page_image *image, void *arg);

/* All zero is a closed one. */
struct archive {
    struct file folder;
    uint64_t database, log;
    uint64_t log_start; /* the first block that the log itself has */
};

/* archive.c */

/* Archives the database from its next checkpoint on, or with NULL no longer. It may be open meanwhile. A
 * relative path starts at the database's folder. */
int archive_choose(const struct file *folder, const struct anchor *anchor, const char *path);

/* BESS_NOT_FOUND only if the database has no archive. Close `folder` even after a failure. */
int archive_open(struct archive *archive, const struct file *folder, const struct anchor *anchor);

/* Finds the files that cover the log from `block`, or for ARCHIVE_START from the first of them, up to `end`.
 * BESS_CORRUPT names a gap. `visit` may be NULL; what it is given counts only if the call succeeds. */
#define ARCHIVE_START UINT64_MAX
int archive_scan(const struct archive *archive, uint64_t *block, uint64_t end, image_visitor *visit,
                 void *arg);

/* Removes the files that have nothing from `block` on, but for the last, and counts them. */
int archive_prune(const struct archive *archive, uint64_t block, uint64_t *count);

/* Visits the images in the log itself, from `lsn` up to block `end`. */
int images_scan(struct log *log, uint64_t lsn, uint64_t end, image_visitor *visit, void *arg);

/* archiving.c: copies the log from its start up to a block at which it has been forced, if it has an archive.
 */
int archive_log(const struct file *folder, struct log *log, uint64_t end);

/* For those two files. */

#define ARCHIVE_LABEL_NAME "label"

extern const struct label_kind stretch_label_kind;
const char *stretch_name(uint64_t first, char name[STRETCH_NAME_BYTES]);

/* Their first blocks, in order. */
int stretches_list(const struct archive *archive, struct numbers *firsts);

/* BESS_NOT_FOUND if there is none. Close the file even after a failure. */
int stretch_open(const struct archive *archive, uint64_t first, struct file *file,
                 struct stretch_label *label);
