#include "bess/protocol/lock_set.h"

#include "bess/base/error.h"
#include "bess/base/memory.h"

enum lock_mode lock_set_mode(const struct lock_set *set, uint32_t page)
{
    const struct extent_locks *locks = map_get(&set->extents, extent_of(page));
    if (!locks || !bit_test(locks->held, page % EXTENT_PAGES))
        return LOCK_NONE;
    return bit_test(locks->exclusive, page % EXTENT_PAGES) ? LOCK_EXCLUSIVE : LOCK_SHARED;
}

struct page_lock lock_set_get(const struct lock_set *set, uint32_t page)
{
    const struct page_lock *part = map_get(&set->parts, page);
    return part ? *part : lock_on_page(lock_set_mode(set, page));
}

static bool any_bit(const uint64_t *bits, struct run run)
{
    uint32_t first = run.first % EXTENT_PAGES;
    return bits_find(bits, first, EXTENT_PAGES, true) < first + run.count;
}

enum lock_mode lock_set_strongest(const struct lock_set *set, struct run run)
{
    const struct extent_locks *locks = map_get(&set->extents, extent_of(run.first));
    enum lock_mode mode = !locks || !any_bit(locks->held, run) ? LOCK_NONE
                          : any_bit(locks->exclusive, run)     ? LOCK_EXCLUSIVE
                                                               : LOCK_SHARED;
    for (uint32_t page = run.first; set->parts.count && run_holds(run, page); page++) {
        const struct page_lock *part = map_get(&set->parts, page);
        mode = part ? max32(mode, lock_strongest(*part)) : mode;
    }
    return mode;
}

static void remove_part(struct lock_set *set, uint32_t page)
{
    struct page_lock *part = map_get(&set->parts, page);
    if (part) {
        map_remove(&set->parts, page);
        memory_delete(part);
    }
}

int lock_set_put(struct lock_set *set, uint32_t page, struct page_lock lock)
{
    enum lock_mode mode = lock_weakest(lock);
    struct extent_locks *locks = mode == LOCK_NONE ? map_get(&set->extents, extent_of(page))
                                                   : map_enter(&set->extents, extent_of(page), sizeof *locks);
    if (!locks && mode != LOCK_NONE)
        return fail_memory();
    if (lock_strongest(lock) == mode) {
        remove_part(set, page);
    } else {
        struct page_lock *part = map_enter(&set->parts, page, sizeof *part);
        if (!part)
            return fail_memory();
        *part = lock;
    }
    if (locks) {
        (mode >= LOCK_SHARED ? bit_set : bit_clear)(locks->held, page % EXTENT_PAGES);
        (mode == LOCK_EXCLUSIVE ? bit_set : bit_clear)(locks->exclusive, page % EXTENT_PAGES);
    }
    return BESS_OK;
}

int lock_set_add(struct lock_set *set, uint32_t page, struct page_lock lock)
{
    return lock_set_put(set, page, lock_union(lock_set_get(set, page), lock));
}

int lock_set_raise(struct lock_set *set, struct run run, enum lock_mode mode)
{
    struct extent_locks *locks = map_enter(&set->extents, extent_of(run.first), sizeof *locks);
    if (!locks)
        return fail_memory();
    bits_set(locks->held, run.first % EXTENT_PAGES, run.count);
    if (mode == LOCK_EXCLUSIVE)
        bits_set(locks->exclusive, run.first % EXTENT_PAGES, run.count);
    for (uint32_t page = run.first; set->parts.count && run_holds(run, page); page++)
        if (map_get(&set->parts, page))
            (void)lock_set_add(set, page, lock_on_page(mode)); /* it has both its entries already */
    return BESS_OK;
}

void lock_set_lower(struct lock_set *set, uint32_t page, enum lock_mode keep)
{
    /* This splits no page, so it needs no memory. */
    (void)lock_set_put(set, page, lock_common(lock_set_get(set, page), lock_on_page(keep)));
}

void lock_set_drop_shared(struct lock_set *set)
{
    map_each (entry, &set->extents) {
        struct extent_locks *locks = entry->value;
        memcpy(locks->held, locks->exclusive, sizeof locks->held);
    }
    for (size_t i = 0; i < set->parts.capacity;) {
        struct page_lock *part = set->parts.entries[i].value;
        if (part && !grains_any(part->exclusive)) {
            remove_part(set, (uint32_t)set->parts.entries[i].key); /* another may move into this place */
            continue;
        }
        if (part)
            part->held = part->exclusive;
        i++;
    }
}

int lock_set_list(const struct lock_set *set, struct numbers *pages)
{
    int rc = numbers_reserve(pages, lock_set_count(set, LOCK_SHARED) + lock_set_count(set, LOCK_EXCLUSIVE) +
                                        set->parts.count);
    if (rc)
        return rc;
    map_each (entry, &set->extents) {
        const uint64_t *held = ((const struct extent_locks *)entry->value)->held;
        for (uint32_t i = 0; (i = bits_find(held, i, EXTENT_PAGES, true)) < EXTENT_PAGES; i++)
            pages->items[pages->count++] = entry->key * EXTENT_PAGES + i;
    }
    map_each (entry, &set->parts)
        if (lock_set_mode(set, (uint32_t)entry->key) == LOCK_NONE)
            pages->items[pages->count++] = entry->key;
    return BESS_OK;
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
    map_free(&set->parts, sizeof(struct page_lock));
}
