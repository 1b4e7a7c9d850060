/* The storage area: the file that holds the pages.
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

#include "bess/format/page.h"
#include "bess/os/file.h"

enum { DATA_FORMAT_VERSION = 1 };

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

struct area {
    struct file file;
    struct area_label label;
    uint32_t extent_count;
    uint32_t old_extent_count; /* the rest were made blank by this process */
    uint64_t pages_read, pages_written;
};

/* Writes an area of one blank extent to an open file, and syncs it. */
int area_format(struct area *area, uint64_t home);
int area_read_label(struct area *area);

/* The stamp ties the file to a stretch of the log, so that an older copy of either is refused. */
int area_write_stamp(const struct area *area, uint64_t log_block);
int area_read_stamp(const struct area *area, uint64_t *log_block);

/* BESS_CORRUPT if the file is too short for its extents. */
int area_check_size(const struct area *area);
int area_allocate(const struct area *area, uint32_t extent);

/* Makes the file's size durable through an extent that is allocated and not yet in use, so that recovery
 * needs no space for it. */
int area_secure_size(const struct area *area, uint32_t extent);

void area_blank_table(const struct area *area, uint32_t extent, struct table *table);
int area_read_table(const struct area *area, uint32_t extent, struct table *table);
int area_write_table(const struct area *area, uint32_t extent, const struct table *table);
struct table_entry area_entry(const struct area *area, uint32_t page, uint64_t psn, const uint8_t *bytes);

/* Reads the PSNs of a run; and unless `bytes` is NULL its pages, which it checks. */
int area_read(struct area *area, struct run run, uint64_t *psns, uint8_t *bytes);

/* The pages' table entries are the caller's to write. */
int area_write(struct area *area, struct run run, const uint8_t *bytes);
