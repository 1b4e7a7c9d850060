/* The files that hold the pages: one for each storage area, all laid out alike. An extent is in one of them,
 * and is a hole in the others. areas.h says which.
 *
 *   block 0    a label with the database's id and home address
 *   block 1    the stamp: a label with how far the server's log had come when the file was last written
 *   then, for each extent, a table block and the extent's 256 pages
 *
 * The table has each page's PSN and checksum. A page whose PSN is 0 has never been written and is all
 * zeros; its entry still has a checksum, so that a table of zeros is seen to be damaged. How many extents
 * there are is in the server's log. Nothing here is overwritten unless that log can restore it,
 * except the stamp, which recovery can do without. */
#pragma once

#include "bess/os/file.h"
#include "bess/protocol/messages.h"

enum { DATA_FORMAT_VERSION = 1 };
enum { MAIN_AREA, AREAS_MAX = 32 };

struct area_label {
    uint64_t database; /* a random id, which the logs carry too */
    uint64_t home;     /* the address of page 0 in stored pointers */
    uint32_t page_bytes, extent_pages;
};

struct table_entry {
    uint64_t psn;
    uint64_t checksum; /* of the page, seeded with the database's id, the page's number and the PSN */
};

struct table {
    struct table_entry entries[EXTENT_PAGES];
};

/* A storage area other than the main one. */
struct annex {
    char name[AREA_NAME_MAX + 1];
    uint32_t extent_count;
    struct file folder, file;
    void *lock;
};

struct area {
    struct file file; /* the main one */
    struct area_label label;
    uint32_t extent_count;
    uint32_t old_extent_count; /* the rest were made blank by this process */
    uint64_t pages_read, pages_written;

    struct file folder; /* the database's, borrowed */
    unsigned open_flags;
    struct annex annexes[AREAS_MAX]; /* by number; the first is not used */
    uint8_t *places;                 /* the area of each of the first extents; the rest are in the main one */
    uint32_t placed_count, run_count;
};

static inline uint32_t area_of(const struct area *area, uint32_t extent)
{
    return extent < area->placed_count ? area->places[extent] : MAIN_AREA;
}

static inline const struct file *area_file(const struct area *area, uint32_t number)
{
    return number == MAIN_AREA ? &area->file : &area->annexes[number].file;
}

/* Writes an area of one blank extent to an open file, and syncs it. */
int area_format(struct area *area, uint64_t home);
int area_read_label(struct area *area);

/* Writes the label that the area has been given, and the stamp of a new log. */
int area_write_header(const struct area *area);
void area_encode_label(const struct area *area, uint8_t block[BLOCK_BYTES]);

/* The stamp ties the file to a stretch of the log, so that an older copy of either is refused. */
int stamp_write(const struct file *file, uint64_t log_block);
int stamp_read(const struct file *file, uint64_t *log_block);

/* BESS_CORRUPT if a file is too short for its extents. */
int area_check_size(const struct area *area);

/* Reserves an extent's blocks, but for pages that have been emptied. Those may have been given back, and
 * whoever takes them into use again places the extent first. */
int area_reserve_for_writing(const struct area *area, uint32_t extent);

/* Reserves the blocks of an extent's pages, except for those in `unused` that are zero. Returns those. */
int area_reserve(const struct area *area, uint32_t extent, const uint64_t *unused, uint64_t *spared);

/* Gives back the blocks of these pages of an extent, which are zero. */
int area_punch(const struct area *area, uint32_t extent, const uint64_t *pages);

/* An extent's place in any of the files. */
enum { EXTENT_FILE_BYTES = (1 + EXTENT_PAGES) * PAGE_BYTES };
uint64_t table_position(uint32_t extent);

/* Makes the file's size durable through an extent that is allocated and not yet in use, so that recovery
 * needs no space for it. */
int area_secure_size(const struct area *area, uint32_t extent);

void area_blank_table(const struct area *area, uint32_t extent, struct table *table);
int area_read_table(const struct area *area, uint32_t extent, struct table *table);
int area_write_table(const struct area *area, uint32_t extent, const struct table *table);
struct table_entry area_entry(const struct area *area, uint32_t page, uint64_t psn, const uint8_t *bytes);

/* Reads the PSNs of a run; and unless `bytes` is NULL its pages, which it checks. Without them a PSN may be
 * damaged, but is safe to count on from. */
int area_read(struct area *area, struct run run, uint64_t *psns, uint8_t *bytes);

/* Whether a file, whatever its header says, has this extent's first page as this database wrote it. */
bool area_is_in(const struct area *area, const struct file *file, uint32_t extent);

/* Whatever the table says. */
bool area_has_zeros(const struct area *area, uint32_t page);

/* The pages' table entries are the caller's to write. */
int area_write(struct area *area, struct run run, const uint8_t *bytes);
