/* Files: finding, making and deleting them, and walking through their objects. A file is known by its arena.
 */
#pragma once

#include "bess/format/segment.h"
#include "client/handle.h"

/* *number is 0 if the file is absent and is not to be created. */
int file_find(bess_db *db, const char *name, bool create, uint32_t *number);

/* Empty if it has been deleted. The text is good for this call; NULL, with the failure in *status. */
const char *file_name_of(bess_db *db, uint32_t number, int *status);
int file_delete(bess_db *db, uint32_t number);

/* Moves on to the map page of an arena's next extent; or to the database's next, if `arena` is 0. After the
 * last *number is NO_EXTENT. */
#define NO_EXTENT UINT32_MAX
int file_next_extent(bess_db *db, uint32_t arena, uint32_t *number);

/* Has the page server put the extent with this map page in an area, and moves on to the next. */
int file_place_extent(bess_db *db, uint32_t arena, const char *area, uint32_t *number);

/* It keeps only its place, so anything may change between its steps, even the transaction. */
struct file_scan {
    uint32_t arena;       /* 0 for every file */
    uint32_t page, index; /* the next slot to look at; the page is NO_EXTENT at the end */
};

static inline struct file_scan file_scan_start(uint32_t arena)
{
    return (struct file_scan){arena, map_page_of(arena), 0};
}

/* Finds the next object of a type, or of any if that is TYPE_NONE. *object is 0 at the end. It may unpin. */
int file_scan_next(bess_db *db, struct file_scan *scan, uint32_t type, uint64_t *object);

/* The same, but *object is also 0 when the scan comes to the next extent. */
int file_scan_extent(bess_db *db, struct file_scan *scan, uint32_t type, uint64_t *object);

/* Has the file grow in an area from now on. */
int file_set_area(bess_db *db, uint32_t number, const char *area);
