/* Handing out pages from an arena's extents, and growing the database when they have none. */
#pragma once

#include "bess/format/segment.h"
#include "client/handle.h"

/* Takes `count` consecutive pages of an arena. They may hold anything. */
int space_take(bess_db *db, uint32_t arena, uint32_t count, enum page_kind kind, uint32_t owner,
               uint32_t *first);

/* The same from the extent of `near`, if that has room. */
int space_take_near(bess_db *db, uint32_t arena, uint32_t near, uint32_t count, enum page_kind kind,
                    uint32_t owner, uint32_t *first);

/* Takes up to `count` pages, from the smallest block that is worth having. Calls in a row go through a new
 * extent in order, and leave hardly any of it unused. */
int space_take_some(bess_db *db, uint32_t arena, uint32_t count, enum page_kind kind, uint32_t owner,
                    struct run *run);
int space_give(bess_db *db, struct run run);

/* Has the page server put an extent in an area, or leave it where it is if that is "". With `map`, which is
 * the extent's, free pages that are zero give up their disk blocks. Without, every page has its block. */
int space_place(bess_db *db, uint32_t extent, const char *area, const struct map_page *map);

/* Makes an arena, with a first extent of its own. */
int space_add_arena(bess_db *db, uint32_t *arena);

/* Gives an empty database its first map. */
int space_begin(bess_db *db);

/* page_read and page_edit for arenas and slotted pages, whose numbers were read from the database. */
const struct arena_page *arena_read(bess_db *db, uint32_t number, int *status);
struct arena_page *arena_edit(bess_db *db, uint32_t number, int *status);
struct slotted_page *segment_edit(bess_db *db, uint32_t number, int *status);

/* Put a page that begins with a chain at the head of a list, and take it out. `head` is in an edited arena.
 */
int chain_push(bess_db *db, uint32_t *head, uint32_t page);
int chain_remove(bess_db *db, uint32_t *head, uint32_t page);
