/* A large object's segments: copying their bytes, and moving their bounds, which copies none. */
#pragma once

#include "client/object/large_tree.h"

enum { LARGE_STEP_PAGES = FETCH_PAGES_MAX };

/* The most pages that one step fetches and keeps pinned. */
static inline uint32_t large_step_pages(const bess_db *db)
{
    return min32(max32(db->cache_pages / 8, 1), LARGE_STEP_PAGES);
}

/* Copy a range, of a step's size or so, from and to the library's own memory. A range that is written must
 * have pages. With `streaming` they also fetch what is likely to come next. */
int large_copy_out(struct large *large, struct range range, uint8_t *bytes, bool streaming);
int large_copy_in(struct large *large, struct range range, const uint8_t *bytes, bool streaming);

/* Makes a boundary at `at` if that lies between pages or among zeros. */
int large_split(struct large *large, uint64_t at);

/* Takes away a boundary at `at`, if there is one and the segments on its two sides make one. */
int large_join(struct large *large, uint64_t at);

/* Changes a segment's bytes at its end, within its pages. Unless it grows, it loses the pages that it does
 * not need. Added bytes may be anything. */
int large_resize(struct large *large, const struct large_segment *segment, uint64_t bytes);

/* Adds segments at a boundary, whose bytes may be anything. At the end they have room for more. */
int large_add_pages(struct large *large, struct range range);
