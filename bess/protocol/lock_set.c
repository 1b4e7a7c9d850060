#include "bess/protocol/lock_set.h"

#include "bess/base/error.h"

enum lock_mode lock_set_mode(const struct lock_set *set, uint32_t page)
{
    const struct extent_locks *locks = map_get(&set->extents, extent_of(page));
    if (!locks || !bit_test(locks->held, page % EXTENT_PAGES))
        return LOCK_NONE;
    return bit_test(locks->exclusive, page % EXTENT_PAGES) ? LOCK_EXCLUSIVE : LOCK_SHARED;
}

enum lock_mode lock_set_strongest(const struct lock_set *set, struct run run)
{
    const struct extent_locks *locks = map_get(&set->extents, extent_of(run.first));
    uint32_t first = run.first % EXTENT_PAGES;
    if (!locks || bits_find(locks->held, first, EXTENT_PAGES, true) >= first + run.count)
        return LOCK_NONE;
    return bits_find(locks->exclusive, first, EXTENT_PAGES, true) < first + run.count ? LOCK_EXCLUSIVE
                                                                                      : LOCK_SHARED;
}

static struct extent_locks *locks_for(struct lock_set *set, uint64_t extent)
{
    struct extent_locks *locks = map_get(&set->extents, extent);
    return locks ? locks : map_add_new(&set->extents, extent, sizeof *locks);
}

int lock_set_raise(struct lock_set *set, struct run run, enum lock_mode mode)
{
    struct extent_locks *locks = locks_for(set, extent_of(run.first));
    if (!locks)
        return fail_memory();
    bits_set(locks->held, run.first % EXTENT_PAGES, run.count);
    if (mode == LOCK_EXCLUSIVE)
        bits_set(locks->exclusive, run.first % EXTENT_PAGES, run.count);
    return BESS_OK;
}

void lock_set_lower(struct lock_set *set, uint32_t page, enum lock_mode keep)
{
    struct extent_locks *locks = map_get(&set->extents, extent_of(page));
    if (locks && keep < LOCK_EXCLUSIVE)
        bit_clear(locks->exclusive, page % EXTENT_PAGES);
    if (locks && keep < LOCK_SHARED)
        bit_clear(locks->held, page % EXTENT_PAGES);
}

int lock_set_include(struct lock_set *set, const struct lock_set *other)
{
    map_each (entry, &other->extents) {
        const struct extent_locks *from = entry->value;
        struct extent_locks *to = locks_for(set, entry->key);
        if (!to)
            return fail_memory();
        for (size_t i = 0; i < COUNT_OF(to->held); i++) {
            to->held[i] |= from->held[i];
            to->exclusive[i] |= from->exclusive[i];
        }
    }
    return BESS_OK;
}

void lock_set_drop_shared(struct lock_set *set)
{
    map_each (entry, &set->extents) {
        struct extent_locks *locks = entry->value;
        memcpy(locks->held, locks->exclusive, sizeof locks->held);
    }
}

uint64_t lock_set_count(const struct lock_set *set, enum lock_mode mode)
{
    uint64_t count = 0;
    map_each (entry, &set->extents) {
        const struct extent_locks *locks = entry->value;
        for (size_t i = 0; i < COUNT_OF(locks->held); i++)
            count += (uint64_t)__builtin_popcountll(
                mode == LOCK_EXCLUSIVE ? locks->exclusive[i] : locks->held[i] & ~locks->exclusive[i]);
    }
    return count;
}

void lock_set_free(struct lock_set *set)
{
    map_free(&set->extents, sizeof(struct extent_locks));
}
