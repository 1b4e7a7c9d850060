/* A set of pages, kept by extent with a bit for each. All zero is an empty one. */
#pragma once

#include "bess/base/map.h"
#include "bess/format/page.h"

struct extent_pages {
    uint64_t extent;
    uint64_t bits[EXTENT_PAGES / 64];
};

struct page_set {
    struct map extents; /* of struct extent_pages, none of them empty */
};

struct extent_pages pages_of_run(struct run run);
uint32_t pages_count(const struct extent_pages *pages);

/* Moves *run, which starts all zero, on to the next run of up to `most` of the pages. False at the end. */
bool pages_next_run(const struct extent_pages *pages, uint32_t most, struct run *run);

/* Fails only for lack of memory. */
int page_set_add(struct page_set *set, struct extent_pages pages);
void page_set_remove(struct page_set *set, struct extent_pages pages);

/* Those of `pages` that are not in the set. */
struct extent_pages page_set_lacking(const struct page_set *set, struct extent_pages pages);

/* Moves up to `most` extents out of the set, in no order, and returns how many. */
uint32_t page_set_take(struct page_set *set, struct extent_pages *taken, uint32_t most);
uint64_t page_set_count(const struct page_set *set);
void page_set_free(struct page_set *set);
