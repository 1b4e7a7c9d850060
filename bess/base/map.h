/* A hash table from integers to pointers that are not NULL. All zero is an empty one. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct map_entry {
    uint64_t key;
    void *value;
};

struct map {
    struct map_entry *entries;
    size_t count, capacity;
    unsigned shift; /* leaves as many of a hash's top bits as the capacity needs */
};

static inline size_t map_home(const struct map *map, uint64_t key)
{
    return (size_t)(key * UINT64_C(0x9e3779b97f4a7c15) >> map->shift);
}

static inline void *map_get(const struct map *map, uint64_t key)
{
    if (!map->count)
        return NULL;
    for (size_t i = map_home(map, key);; i = (i + 1) & (map->capacity - 1))
        if (map->entries[i].key == key || !map->entries[i].value)
            return map->entries[i].value;
}

/* For a key that must be present. */
void *map_at(const struct map *map, uint64_t key) __attribute__((returns_nonnull));

/* Adds or replaces. Fails only for lack of memory. */
int map_put(struct map *map, uint64_t key, void *value);

/* Adds a new zeroed value of `size` bytes under a key that is absent. NULL for lack of memory. */
void *map_add_new(struct map *map, uint64_t key, size_t size);

/* The key's value, which is added in that way if it is absent. */
void *map_enter(struct map *map, uint64_t key, size_t size);

/* Gives a key that is present another value. */
void map_replace(struct map *map, uint64_t key, void *value);
void map_remove(struct map *map, uint64_t key);

/* Empties the map, and frees each value too unless `value_size` is 0. */
void map_free(struct map *map, size_t value_size);

/* The entry after `entry`, or the first after NULL; NULL at the end. */
struct map_entry *map_next(const struct map *map, const struct map_entry *entry);

/* The body may neither add nor remove. */
#define map_each(entry, map)                                                                                 \
    for (struct map_entry * (entry) = map_next((map), NULL); (entry); (entry) = map_next((map), (entry)))
