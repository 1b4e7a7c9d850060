/* A set of a page's grains, a bit each. Objects start and end between grains, so such a set can stand for any
 * of a page's objects in the layers that know nothing of them. All zero is empty. */
#pragma once

#include "bess/format/page.h"

enum { GRAIN_BYTES = 16, PAGE_GRAINS = PAGE_BYTES / GRAIN_BYTES, GRAIN_GROUPS = PAGE_GRAINS / 64 };

struct grains {
    uint64_t bits[GRAIN_GROUPS];
};

#define NO_GRAINS ((struct grains){{0}})
#define ALL_GRAINS ((struct grains){{UINT64_MAX, UINT64_MAX, UINT64_MAX, UINT64_MAX}})

static inline struct grains grains_or(struct grains a, struct grains b)
{
    for (size_t i = 0; i < GRAIN_GROUPS; i++)
        a.bits[i] |= b.bits[i];
    return a;
}

static inline struct grains grains_and(struct grains a, struct grains b)
{
    for (size_t i = 0; i < GRAIN_GROUPS; i++)
        a.bits[i] &= b.bits[i];
    return a;
}

static inline struct grains grains_without(struct grains a, struct grains b)
{
    for (size_t i = 0; i < GRAIN_GROUPS; i++)
        a.bits[i] &= ~b.bits[i];
    return a;
}

static inline bool grains_any(struct grains set)
{
    return (set.bits[0] | set.bits[1] | set.bits[2] | set.bits[3]) != 0;
}

static inline bool grains_include(struct grains set, struct grains part)
{
    return !grains_any(grains_without(part, set));
}

/* Of the grains below `end`, those in one group. */
static inline uint64_t grains_below(uint32_t end, uint32_t group)
{
    return end / 64 > group ? UINT64_MAX : end / 64 == group ? (UINT64_C(1) << end % 64) - 1 : 0;
}

/* The grains that a range of one or more bytes within a page touches. */
static inline struct grains grains_of_range(uint32_t offset, uint32_t size)
{
    uint32_t first = offset / GRAIN_BYTES, end = (offset + size - 1) / GRAIN_BYTES + 1;
    return (struct grains){
        {grains_below(end, 0) ^ grains_below(first, 0), grains_below(end, 1) ^ grains_below(first, 1),
         grains_below(end, 2) ^ grains_below(first, 2), grains_below(end, 3) ^ grains_below(first, 3)}};
}

struct grains grains_of_words(const struct words *words);

/* Takes the first run of neighbours off a set, as a range of bytes. False if the set is empty. */
bool grains_take(struct grains *rest, uint32_t *offset, uint32_t *size);

/* Copies those grains of a page, and touches no other. */
void copy_grains(uint8_t *to, const uint8_t *from, struct grains set);
