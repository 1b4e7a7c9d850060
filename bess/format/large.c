#include "bess/format/large.h"

bool large_node_sound(const struct large_node *node, uint64_t *bytes)
{
    *bytes = 0;
    if (node->count >= LARGE_NODE_ENTRIES || node->level >= LARGE_DEPTH_MAX || (node->level && !node->count))
        return false;
    uint64_t sum = 0, all_bits = 0;
    for (uint32_t i = 0; i < node->count; i++) {
        sum += node->entries[i].bytes;
        all_bits |= node->entries[i].bytes - 1;
    }
    *bytes = sum;
    return all_bits < LARGE_BYTES_MAX && sum <= LARGE_BYTES_MAX;
}

bool large_segment_sound(struct large_entry segment)
{
    if (!segment.page)
        return !segment.page_count;
    uint32_t first = segment.page % EXTENT_PAGES;
    return first && segment.page_count <= EXTENT_PAGES - first &&
           segment.bytes <= page_offset(segment.page_count);
}
