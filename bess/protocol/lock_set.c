#include "bess/protocol/lock_set.h"

#include "bess/base/error.h"

struct extent_locks {
    uint64_t held[EXTENT_PAGES / 64], exclusive[EXTENT_PAGES / 64];
};

enum lock_mode lock_set_mode(const struct lock_set *set, uint32_t page)
{
    const struct extent_locks *locks = map_get(&set->extents, extent_of(page));
    if (!locks || !bit_test(locks->held, page % EXTENT_PAGES))
        return LOCK_NONE;
    return bit_test(locks->exclusive, page % EXTENT_PAGES) ? LOCK_EXCLUSIVE : LOCK_SHARED;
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

void lock_set_free(struct lock_set *set)
{
    map_free(&set->extents, sizeof(struct extent_locks));
}
