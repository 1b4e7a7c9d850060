/* Which storage area each extent is in, and the files of those other than the main one. The area NAME is the
 * folder areas/NAME, or a link there, which the operator makes. It has a file for as long as it has extents.
 *
 * The server's log says where the extents are. Readers on another thread go by `places`, so that changes only
 * between flushes, and a flush opens or closes only an area that has no extents. */
#pragma once

#include "server/storage/area.h"

#define AREAS_NAME "areas"
#define ANNEX_FILE_NAME "data"

/* The stamp of a file that may have no extents yet, or none any more. Only such a one is taken over. */
enum { STAMP_UNUSED = 0 };

int areas_check_name(const char *name);

/* The number that an area has, or else a free one, which gets its name. */
int areas_number(struct area *area, const char *name, uint32_t *number);
const char *areas_name(const struct area *area, uint32_t number);

static inline bool areas_in_use(const struct area *area, uint32_t number)
{
    return number == MAIN_AREA || area->annexes[number].extent_count;
}

int annex_open_folder(const struct area *area, const struct annex *annex, struct file *folder);
void annex_encode_label(const struct area *area, const struct annex *annex, uint8_t block[BLOCK_BYTES]);

/* Opens the file of an area that has extents. */
int areas_open(struct area *area, uint32_t number);

/* Opens or makes that of one that has none. BESS_NOT_FOUND if there is no such folder. */
int areas_adopt(struct area *area, uint32_t number);

/* Removes the files of those that have none, if they are open. */
void areas_release_unused(struct area *area);

/* The second needs room for the extent, and cannot fail. Neither may be called during a flush. */
int areas_make_room(struct area *area, uint32_t extent_count);
void areas_assign(struct area *area, uint32_t extent, uint32_t number);

/* Stamps and syncs each file that is in use. */
int areas_sync(const struct area *area, uint64_t log_block);
void areas_free(struct area *area);
