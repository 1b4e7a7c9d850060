/* A forward stands in one database for an object of another. Forwards lie where slots would, so a link, a
 * root or an index entry leads to one as to any object. They hold no address, because the target's differs
 * from one process to the next; map/windows.h says how they are followed all the same.
 *
 * A forward page is never freed. An empty one is a spare, and may be taken for other targets. */
#pragma once

#include "bess/format/segment.h"

/* All zero if it is free. */
struct forward {
    uint64_t zero;
    uint32_t reuse; /* of the target's slot, when the forward was made */
    uint8_t slot;
    uint8_t live;
    uint8_t named; /* may be a root */
    uint8_t also_zero;
};

/* Its targets are all on one slotted page, so that two locks cover everything that it leads to. */
struct forward_page {
    uint64_t database; /* the targets'; 0 in a spare */
    uint32_t segment;  /* their slotted page; 0 in a spare */
    uint8_t zero[52];
    struct forward forwards[SEGMENT_SLOTS];
};

_Static_assert(sizeof(struct forward_page) == PAGE_BYTES &&
                   offsetof(struct forward_page, forwards) == offsetof(struct slotted_page, slots),
               "forwards lie where slots do");

static inline uint32_t forward_count(const struct forward_page *page)
{
    uint32_t count = 0;
    for (uint32_t i = 0; i < SEGMENT_SLOTS; i++)
        count += page->forwards[i].live != 0;
    return count;
}

/* The target's slot, or NULL if the forward is free or stale. */
static inline const struct slot *forward_slot(const struct forward *forward,
                                              const struct slotted_page *segment)
{
    if (!forward->live || forward->slot >= SEGMENT_SLOTS)
        return NULL;
    const struct slot *slot = &segment->slots[forward->slot];
    return slot_has_object(slot) && slot->reuse == forward->reuse ? slot : NULL;
}
