/* A large object's tree, as a list of segments. It never touches a segment's pages. */
#pragma once

#include "bess/format/large.h"
#include "bess/format/space.h"
#include "client/handle.h"

struct large_segment {
    uint64_t start;
    struct large_entry entry;
};

/* The way from the root to a segment. */
struct large_path {
    uint32_t depth;
    uint32_t pages[LARGE_DEPTH_MAX], indexes[LARGE_DEPTH_MAX];
    struct range leaf; /* the object's bytes that the leaf has; none if the path is out of date */
    struct large_segment segment;
};

/* A large object during one public call. It holds no page, so it lasts through the call's steps. */
struct large {
    bess_db *db;
    uint64_t object, data; /* the offsets of its slot and of its struct large_object */
    uint32_t arena, root;
    uint64_t size, hint;
    struct large_path path; /* the last one taken; an edit takes a dozen, nearly always to one leaf */
};

static inline uint64_t large_segment_end(const struct large_segment *segment)
{
    return segment->start + segment->entry.bytes;
}

/* Given the object, reads its root, size and hint. BESS_INVALID if its data leads to no tree of its own. */
int large_tree_open(struct large *large);

/* The segment that holds byte `at`. The map agrees that its pages are this object's. */
int large_tree_find(struct large *large, uint64_t at, struct large_segment *segment);

/* Puts no, one or two segments in the place of the one that holds byte `at`. */
int large_tree_replace(struct large *large, uint64_t at, const struct large_entry *with, uint32_t count);

/* Adds a segment at a boundary. The object must have a root. */
int large_tree_insert(struct large *large, uint64_t at, struct large_entry segment);

/* Gives the object a root, unless it has one; and frees a root that has neither bytes nor a hint. */
int large_tree_plant(struct large *large);
int large_tree_prune(struct large *large);

int large_tree_set_hint(struct large *large, uint64_t hint);
