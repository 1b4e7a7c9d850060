/* Finding segments with room, and taking and freeing their slots and cells.
 *
 * A relocated handle learns from the slots where the links on a data page are. So a cell is zeroed while its
 * slot is still free, and again before the slot stops describing it: old bytes are never taken for links, and
 * no link stays behind in a relocated handle's form. */
#pragma once

#include "bess/format/segment.h"
#include "client/handle.h"

/* Where a new object should go. */
struct wish {
    uint32_t arena;
    uint32_t near; /* a slotted page of that arena, or 0 */
};

/* These two give a segment with a free cell. The second's is new, and has no slot in use. */
int segment_find(bess_db *db, struct wish wish, uint32_t size_class, uint32_t *number);
int segment_add_empty(bess_db *db, uint32_t arena, uint32_t size_class, uint32_t *number);

static inline bool segment_has_room(const struct slotted_page *segment, uint32_t size_class)
{
    return segment->data_page && segment->size_class == size_class &&
           segment_free_slot(segment) < segment->cell_count;
}

/* A cell, and the slot that describes it. The pointer is good for this call. */
struct cell {
    uint64_t object, data; /* the offsets of both */
    struct slot *slot;
};

/* Takes a free slot, for the caller to fill in, and zeroes `size` bytes of its cell. */
int cell_take(bess_db *db, uint32_t number, size_t size, struct cell *cell);

/* The same for the cell of a slot that is away, which comes home. */
int cell_take_back(bess_db *db, uint64_t object, size_t size, struct cell *cell);

/* The cell that has a live object's data. Only after the second may its slot be changed. */
int cell_find(bess_db *db, uint64_t object, struct cell *cell);
int cell_edit(bess_db *db, uint64_t object, struct cell *cell);
int cell_clear(bess_db *db, const struct cell *cell);

/* For a slot whose cell is clear: it becomes free, or away. A data segment with no cell in use is freed. */
int slot_free(bess_db *db, uint64_t object);
int slot_send_away(bess_db *db, uint64_t object);

/* The address that stands for the data of a deleted object of this type. */
static inline uint64_t object_grave(const bess_db *db, uint32_t type)
{
    return (uintptr_t)guarded_at(db, 0) - grave_depth(type);
}
