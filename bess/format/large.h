/* A large object is a small one of TYPE_LARGE that names the root of a tree. The tree is indexed by counts of
 * bytes, not by offsets, so an insert changes one path of it. The leaves' entries are segments: runs of pages
 * that are filled from their start, or stretches of zeros that have no pages.
 *
 * The map gives the root its object's slotted page as owner, and all other pages the root. */
#pragma once

#include "bess/format/page.h"

#define LARGE_BYTES_MAX (UINT64_C(1) << 44)

enum { LARGE_NODE_ENTRIES = 254, LARGE_DEPTH_MAX = 8 };

/* The small object's data. */
struct large_object {
    uint64_t root; /* 0 if it has no bytes and no hint */
};

struct large_entry {
    uint64_t bytes;
    uint32_t page;       /* a branch's child; a segment's first page, or 0 for zeros */
    uint32_t page_count; /* of a segment. Only the object's last may have more than its bytes need. */
};

/* Only a root that is a leaf may be empty. A node splits as soon as it is full. */
struct large_node {
    uint64_t object; /* in the root, the offset of its object's slot */
    uint64_t hint;   /* in the root, the size that the object is expected to reach */
    uint32_t count;
    uint32_t level; /* 0 in a leaf */
    uint64_t zero;
    struct large_entry entries[LARGE_NODE_ENTRIES];
};

_Static_assert(sizeof(struct large_node) == PAGE_BYTES, "entries fill the page");

static inline uint32_t pages_for(uint64_t bytes)
{
    return (uint32_t)divide_up(bytes, PAGE_BYTES);
}

/* Whether the head and the counts of bytes could be a node's. Sets *bytes to their sum. */
bool large_node_sound(const struct large_node *node, uint64_t *bytes);

/* Whether a leaf's entry is zeros, or a run within one extent that has room for its bytes. */
bool large_segment_sound(struct large_entry segment);
