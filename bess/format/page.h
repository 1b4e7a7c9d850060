/* The sizes that every layer shares. A page has no header; pages are numbered from 0 and grouped in extents.
 */
#pragma once

#include "bess/base/bytes.h"

enum {
    PAGE_BYTES = 4096,
    WORD_BYTES = 8,
    LINE_BYTES = 64,
    PAGE_WORDS = PAGE_BYTES / WORD_BYTES,
    EXTENT_PAGES = 256,
    EXTENT_BYTES = EXTENT_PAGES * PAGE_BYTES,
    EXTENT_MAX = (1 << 24) - 1, /* just under 16 TiB: the page count fits in 32 bits */
};

/* A set of a page's 64 lines is one uint64_t. */
#define ALL_LINES UINT64_MAX

/* A set of a page's words, a bit each. */
struct words {
    uint64_t bits[PAGE_WORDS / 64];
};

static inline bool words_any(const struct words *words)
{
    uint64_t any = 0;
    for (size_t i = 0; i < COUNT_OF(words->bits); i++)
        any |= words->bits[i];
    return any != 0;
}

/* Consecutive pages of one extent. */
struct run {
    uint32_t first, count;
};

static inline uint32_t extent_of(uint32_t page)
{
    return page / EXTENT_PAGES;
}

static inline uint64_t page_offset(uint32_t page)
{
    return (uint64_t)page * PAGE_BYTES;
}

static inline uint32_t page_at(uint64_t offset)
{
    return (uint32_t)(offset / PAGE_BYTES);
}

/* Whether a database could have its page 0 at this address. */
static inline bool home_is_sound(uint64_t home)
{
    return home % PAGE_BYTES == 0 && home >= UINT32_MAX && home <= INT64_MAX;
}

static inline bool run_holds(struct run run, uint32_t page)
{
    return page - run.first < run.count;
}

/* The lines that a range of one or more bytes within a page touches. */
static inline uint64_t lines_of(uint32_t offset, uint32_t size)
{
    uint32_t first = offset / LINE_BYTES;
    return bit_span(first, (offset + size - 1) / LINE_BYTES - first + 1);
}

/* Goes through a set in ascending order. Set `words` alone to start. */
struct word_walk {
    const struct words *words;
    uint32_t next_group;
    uint64_t rest; /* of the group before that */
};

static inline bool word_walk_next(struct word_walk *walk, uint32_t *word)
{
    while (!walk->rest) {
        if (walk->next_group == PAGE_WORDS / 64)
            return false;
        walk->rest = walk->words->bits[walk->next_group++];
    }
    *word = (walk->next_group - 1) * 64 + lowest_bit(walk->rest);
    walk->rest &= walk->rest - 1;
    return true;
}
