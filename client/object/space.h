/* Handing out pages from an arena's extents, and growing the database when they have none. */
#pragma once

#include "bess/format/segment.h"
#include "client/handle.h"

/* Takes `count` consecutive pages. They may hold anything. */
int space_take(bess_db *db, uint32_t count, enum page_kind kind, uint32_t owner, uint32_t *first);
int space_give(bess_db *db, struct run run);

/* page_edit for an arena and for a slotted page, whose numbers were read from the database. */
struct arena_page *arena_edit(bess_db *db, uint32_t number, int *status);
struct slotted_page *segment_edit(bess_db *db, uint32_t number, int *status);

/* Put a page that begins with a chain at the head of a list, and take it out. `head` is in an edited arena.
 */
int chain_push(bess_db *db, uint32_t *head, uint32_t page);
int chain_remove(bess_db *db, uint32_t *head, uint32_t page);
