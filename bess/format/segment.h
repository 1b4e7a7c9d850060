/* An object segment is one slotted page and a data segment. The data segment is cut into equal cells, and
 * slot i describes the object in cell i, whatever its type. So the object at any address is found by one
 * division, and a deleted object's room fits the next of its size class exactly.
 *
 * A slotted page is never freed. A stale reference therefore always leads to a slot. */
#pragma once

#include "bess/bess.h"
#include "bess/format/space.h"

enum { SEGMENT_SLOTS = 252, REUSE_MAX = (1 << 27) - 1 };

/* Type numbers. The program's own start at TYPE_FIRST_STORED. No slot has TYPE_LOST_TARGET: its grave is for
 * stale forwards. */
enum { TYPE_NONE, TYPE_BYTE, TYPE_REF, TYPE_LOST_TARGET, TYPE_FIRST_STORED = 16, TYPE_MAX = 0xffff };

struct slot {
    uint64_t data;       /* the home address of the object, or of a grave */
    uint64_t size : 20;  /* in bytes */
    uint64_t type : 16;  /* TYPE_NONE in a free slot */
    uint64_t named : 1;  /* may be a root */
    uint64_t reuse : 27; /* counts the objects that have had this slot */
};

struct slotted_page {
    struct chain chain;
    uint32_t arena;
    uint32_t data_page; /* 0 in a spare */
    uint32_t cell_bytes;
    uint16_t cell_count, live_count;
    uint16_t size_class, data_page_count;
    uint32_t first_cell; /* its offset in the data segment */
    uint64_t live[4];
    struct slot slots[SEGMENT_SLOTS];
};

_Static_assert(sizeof(struct slotted_page) == PAGE_BYTES, "slots fill the page");

/* A free slot points at a grave: address space just below page 0 that is never opened, so that following a
 * reference to a deleted object faults. Each of the first types has its own, for the message's sake. */
enum { GRAVE_COUNT = 128, GRAVEYARD_BYTES = GRAVE_COUNT * BESS_OBJECT_MAX };

/* How far below page 0 the grave for a type starts. */
static inline uint64_t grave_depth(uint32_t type)
{
    return GRAVEYARD_BYTES - (uint64_t)(type < GRAVE_COUNT ? type : TYPE_NONE) * BESS_OBJECT_MAX;
}

struct segment_shape {
    uint32_t cell_bytes, cell_count, page_count;
};

/* For a size up to BESS_OBJECT_MAX. */
uint32_t size_class_of(size_t size);
struct segment_shape segment_shape(uint32_t size_class);

/* Where the cells of the segment with this slotted page should start. */
uint32_t segment_first_cell(struct segment_shape shape, uint32_t slotted_page);

/* Whether a page that has a data segment has the shape of its size class. */
bool segment_sound(const struct slotted_page *segment);

/* Whether an offset within a slotted page is the start of a slot. */
static inline bool is_slot_offset(uint64_t offset)
{
    return offset % sizeof(struct slot) == 0 && offset % PAGE_BYTES >= offsetof(struct slotted_page, slots);
}

static inline uint32_t slot_index(uint64_t offset)
{
    return (uint32_t)((offset % PAGE_BYTES - offsetof(struct slotted_page, slots)) / sizeof(struct slot));
}

/* Offsets here are from the start of the database. */
static inline uint64_t slot_offset(uint32_t page, uint32_t index)
{
    return page_offset(page) + offsetof(struct slotted_page, slots) + index * sizeof(struct slot);
}

/* The cell that holds an offset within the data segment; `cell_count` or more if none does. */
static inline uint32_t cell_index(const struct slotted_page *segment, uint64_t offset)
{
    return ((uint32_t)(offset - page_offset(segment->data_page)) - segment->first_cell) / segment->cell_bytes;
}

static inline uint64_t cell_offset(const struct slotted_page *segment, uint32_t index)
{
    return page_offset(segment->data_page) + segment->first_cell + (uint64_t)index * segment->cell_bytes;
}
