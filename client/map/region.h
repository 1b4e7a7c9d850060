/* A stretch of address space that shows a file and grows with it, in place. It is never put over anything
 * else, and a forked child does not get it. All zero is none. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct region {
    uint8_t *base;
    size_t lead;     /* reserved below `base`, and never accessible */
    size_t reserved; /* from `base` on */
    size_t mapped;
};

/* A home address for a new database, one that is free in this process if possible. Homes are over 1 TiB
 * apart, and clear of where Linux and the address sanitizer put things on x86-64. */
uint64_t region_choose_home(uint64_t random);

/* Reserves room for `size` bytes at exactly `address`, or returns false. */
bool region_place_at(struct region *region, uint64_t address, size_t lead, size_t size);

/* Reserves room for `size` bytes somewhere that leaves room to grow. */
int region_place(struct region *region, size_t lead, size_t size);

/* Maps the file up to at least `size`, with `protection` for the new part. */
int region_extend(struct region *region, int file, size_t size, int protection);

/* Shows the file again, with no access, where exactly one other mapping was put over it. */
void region_restore(const struct region *region, int file, size_t offset, size_t size);
void region_free(struct region *region);
