#include "bess/base/map.h"

#include "bess/base/error.h"
#include "bess/base/memory.h"

static struct map_entry *place_of(const struct map *map, uint64_t key)
{
    size_t i = map_home(map, key);
    while (map->entries[i].value && map->entries[i].key != key)
        i = (i + 1) & (map->capacity - 1);
    return &map->entries[i];
}

void *map_at(const struct map *map, uint64_t key)
{
    void *value = map_get(map, key);
    invariant(value);
    return value;
}

static int grow(struct map *map)
{
    struct map larger = {.count = map->count, .capacity = map->capacity ? 2 * map->capacity : 16};
    larger.shift = (unsigned)__builtin_clzll(larger.capacity - 1);
    larger.entries = memory_alloc(larger.capacity * sizeof *larger.entries);
    if (!larger.entries)
        return fail_memory();
    map_each (entry, map)
        *place_of(&larger, entry->key) = *entry;
    map_free(map, 0);
    *map = larger;
    return BESS_OK;
}

int map_put(struct map *map, uint64_t key, void *value)
{
    if (2 * map->count >= map->capacity) {
        int rc = grow(map);
        if (rc)
            return rc;
    }
    struct map_entry *entry = place_of(map, key);
    map->count += !entry->value;
    *entry = (struct map_entry){key, value};
    return BESS_OK;
}

void *map_add_new(struct map *map, uint64_t key, size_t size)
{
    void *value = memory_alloc(size);
    if (value && map_put(map, key, value) == BESS_OK)
        return value;
    memory_free(value, size);
    return NULL;
}

void *map_enter(struct map *map, uint64_t key, size_t size)
{
    void *value = map_get(map, key);
    return value ? value : map_add_new(map, key, size);
}

void map_replace(struct map *map, uint64_t key, void *value)
{
    place_of(map, key)->value = value;
}

void map_remove(struct map *map, uint64_t key)
{
    if (!map_get(map, key))
        return;
    size_t mask = map->capacity - 1;
    size_t hole = (size_t)(place_of(map, key) - map->entries);
    /* Entries that were pushed past the hole move back, so that a search can stop at the first gap. */
    for (size_t i = (hole + 1) & mask; map->entries[i].value; i = (i + 1) & mask) {
        if (((i - map_home(map, map->entries[i].key)) & mask) >= ((i - hole) & mask)) {
            map->entries[hole] = map->entries[i];
            hole = i;
        }
    }
    map->entries[hole].value = NULL;
    map->count--;
}

void map_free(struct map *map, size_t value_size)
{
    if (value_size)
        map_each (entry, map)
            memory_free(entry->value, value_size);
    memory_free(map->entries, map->capacity * sizeof *map->entries);
    *map = (struct map){0};
}

struct map_entry *map_next(const struct map *map, const struct map_entry *entry)
{
    for (size_t i = entry ? (size_t)(entry - map->entries) + 1 : 0; i < map->capacity; i++)
        if (map->entries[i].value)
            return &map->entries[i];
    return NULL;
}
