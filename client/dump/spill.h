/* An array of bytes as long as one likes, in a temporary file that has no name. It starts as zeros, and so is
 * all zero an empty one. A little of it is cached, and the file is made only once that is not enough. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct spill {
    struct spill_cache *cache;
    uint64_t size; /* the end of the furthest write */
};

int spill_read(struct spill *spill, uint64_t at, void *bytes, size_t size);
int spill_write(struct spill *spill, uint64_t at, const void *bytes, size_t size);

static inline int spill_append(struct spill *spill, const void *bytes, size_t size)
{
    return spill_write(spill, spill->size, bytes, size);
}

/* Leaves it empty. */
void spill_free(struct spill *spill);
