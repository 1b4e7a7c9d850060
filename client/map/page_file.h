/* A sparse file in memory with page n at offset 4096 n, and its open view, which is always writable. Only
 * pages that have been installed may be touched. All zero is a closed one. */
#pragma once

#include "client/map/region.h"
#include "client/node/node.h"

struct page_file {
    struct frame_store store; /* its base is the open view */
    struct region region;
    int descriptor;
    uint32_t discards, discards_per_trim;
};

int page_file_open(struct page_file *file, uint32_t cache_pages);
void page_file_close(struct page_file *file);
