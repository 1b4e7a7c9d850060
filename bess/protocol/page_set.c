#include "bess/protocol/page_set.h"

#include "bess/base/error.h"
#include "bess/base/memory.h"

static bool is_empty(const struct extent_pages *pages)
{
    return all_zero((const uint8_t *)pages->bits, sizeof pages->bits);
}

struct extent_pages pages_of_run(struct run run)
{
    struct extent_pages pages = {.extent = extent_of(run.first)};
    bits_set(pages.bits, run.first % EXTENT_PAGES, run.count);
    return pages;
}

uint32_t pages_count(const struct extent_pages *pages)
{
    uint32_t count = 0;
    for (size_t i = 0; i < COUNT_OF(pages->bits); i++)
        count += (uint32_t)__builtin_popcountll(pages->bits[i]);
    return count;
}

bool pages_next_run(const struct extent_pages *pages, uint32_t most, struct run *run)
{
    uint32_t first = bits_find(pages->bits, run->first % EXTENT_PAGES + run->count, EXTENT_PAGES, true);
    uint32_t end = bits_find(pages->bits, first, EXTENT_PAGES, false);
    *run = (struct run){(uint32_t)pages->extent * EXTENT_PAGES + first, min32(end - first, most)};
    return first < EXTENT_PAGES;
}

int page_set_add(struct page_set *set, struct extent_pages pages)
{
    if (is_empty(&pages))
        return BESS_OK;
    struct extent_pages *held = map_enter(&set->extents, pages.extent, sizeof *held);
    if (!held)
        return fail_memory();
    held->extent = pages.extent;
    for (size_t i = 0; i < COUNT_OF(pages.bits); i++)
        held->bits[i] |= pages.bits[i];
    return BESS_OK;
}

void page_set_remove(struct page_set *set, struct extent_pages pages)
{
    struct extent_pages *held = map_get(&set->extents, pages.extent);
    if (!held)
        return;
    for (size_t i = 0; i < COUNT_OF(pages.bits); i++)
        held->bits[i] &= ~pages.bits[i];
    if (is_empty(held)) {
        map_remove(&set->extents, pages.extent);
        memory_delete(held);
    }
}

struct extent_pages page_set_lacking(const struct page_set *set, struct extent_pages pages)
{
    const struct extent_pages *held = map_get(&set->extents, pages.extent);
    for (size_t i = 0; held && i < COUNT_OF(pages.bits); i++)
        pages.bits[i] &= ~held->bits[i];
    return pages;
}

uint32_t page_set_take(struct page_set *set, struct extent_pages *taken, uint32_t most)
{
    uint32_t count = 0;
    map_each (entry, &set->extents) {
        if (count == most)
            break;
        taken[count++] = *(const struct extent_pages *)entry->value;
    }
    for (uint32_t i = 0; i < count; i++)
        page_set_remove(set, taken[i]);
    return count;
}

uint64_t page_set_count(const struct page_set *set)
{
    uint64_t count = 0;
    map_each (entry, &set->extents)
        count += pages_count(entry->value);
    return count;
}

void page_set_free(struct page_set *set)
{
    map_free(&set->extents, sizeof(struct extent_pages));
}
