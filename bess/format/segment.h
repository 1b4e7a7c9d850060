/* An object segment is one slotted page and a data segment. The data segment is cut into equal cells, and
 * slot i describes the object in cell i, whatever its type. So the object at any address is found by one
 * division, and a deleted object's room fits the next of its size class exactly.
 *
 * An object's slot never moves, but its data may. The slot is then away, and its own cell unused. The slot of
 * the cell that has the data is its host: it repeats the size and type, and to a reference it looks free.
 *
 * A slotted page is never freed. A stale reference therefore always leads to a slot. */
#pragma once

#include "bess/bess.h"
#include "bess/format/space.h"

enum { SEGMENT_SLOTS = 252, REUSE_MAX = (1 << 25) - 1 };

/* Type numbers. The program's own start at TYPE_FIRST_STORED. No slot has TYPE_LOST_TARGET: its grave is for
 * stale forwards. */
enum {
    TYPE_NONE,
    TYPE_BYTE,
    TYPE_REF,
    TYPE_LOST_TARGET,
    TYPE_LARGE,
    TYPE_FIRST_STORED = 16,
    TYPE_MAX = 0xffff
};

enum slot_role { SLOT_HOME, SLOT_AWAY, SLOT_HOST };

struct slot {
    uint64_t data;       /* the home address of the object, or of a grave */
    uint64_t size : 20;  /* in bytes */
    uint64_t type : 16;  /* TYPE_NONE in a free slot */
    uint64_t named : 1;  /* may be a root */
    uint64_t reuse : 25; /* counts the objects that have had this slot */
    uint64_t role : 2;
};

/* Whether a reference to the slot leads to an object. */
static inline bool slot_has_object(const struct slot *slot)
{
    return slot->type != TYPE_NONE && slot->role != SLOT_HOST;
}

/* Whether the slot's own cell has an object's data. */
static inline bool slot_fills_cell(const struct slot *slot)
{
    return slot->type != TYPE_NONE && slot->role != SLOT_AWAY;
}

struct slotted_page {
    struct chain chain;
    uint32_t arena;
    uint32_t data_page; /* 0 if no cell is in use */
    uint32_t cell_bytes;
    uint16_t cell_count, live_count;
    uint16_t size_class, data_page_count;
    uint16_t first_cell; /* its offset in the data segment */
    uint16_t away_count;
    uint64_t live[4]; /* the slots that are in use, in any role */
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

/* The first free slot; `cell_count` or more if none has a cell. */
static inline uint32_t segment_free_slot(const struct slotted_page *segment)
{
    return bits_find(segment->live, 0, 256, false);
}

static inline uint32_t segment_cells_used(const struct slotted_page *segment)
{
    return (uint32_t)segment->live_count - segment->away_count;
}

/* The arena's list that the page belongs on, or NO_LIST. It is sound, or has no data segment. */
static inline uint32_t segment_list(const struct slotted_page *segment)
{
    if (segment->data_page)
        return segment_free_slot(segment) < segment->cell_count
                   ? FIRST_SEGMENT_LIST + (uint32_t)segment->size_class
                   : NO_LIST;
    return !segment->live_count                       ? SPARE_LIST
           : segment->live_count <= SEGMENT_SLOTS / 2 ? VACATED_LIST
                                                      : NO_LIST;
}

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

/* The cell that holds an offset of the segment's data. Its slot is NULL if no object is there. */
struct occupant {
    const struct slot *slot;
    uint64_t start;
};

static inline struct occupant cell_at(const struct slotted_page *segment, uint64_t offset)
{
    uint32_t index = cell_index(segment, offset);
    bool live = index < segment->cell_count && slot_fills_cell(&segment->slots[index]);
    return (struct occupant){live ? &segment->slots[index] : NULL, cell_offset(segment, index)};
}
