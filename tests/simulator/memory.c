/* The engine's memory, by simulated process. A crash frees it all, and a clean exit must leave none. */
#include "tests/simulator/world.h"

#include <sanitizer/asan_interface.h>

/* Getting large blocks from the kernel would take most of a run's time, so they are used again. */
enum { LARGE_BYTES = 32 << 10, SPARES_MAX = 64 };

static struct spare {
    void *block;
    size_t size;
} spares[SPARES_MAX];

static bool bookkeeping; /* the map of blocks allocates too */

void *__real_memory_alloc(size_t size);
void __real_memory_free(void *memory, size_t size);

static void *take(size_t size)
{
    for (struct spare *spare = spares; size >= LARGE_BYTES && spare < spares + SPARES_MAX; spare++) {
        if (spare->size != size)
            continue;
        spare->size = 0;
        ASAN_UNPOISON_MEMORY_REGION(spare->block, size);
        return memset(spare->block, 0, size);
    }
    return __real_memory_alloc(size);
}

static void give(void *block, size_t size)
{
    for (struct spare *spare = spares; size >= LARGE_BYTES && spare < spares + SPARES_MAX; spare++) {
        if (spare->size)
            continue;
        *spare = (struct spare){block, size};
        ASAN_POISON_MEMORY_REGION(block, size);
        return;
    }
    __real_memory_free(block, size);
}

void *__wrap_memory_alloc(size_t size)
{
    void *block = take(size);
    if (!bookkeeping) {
        bookkeeping = true;
        expect_ok(map_put(&running_process()->memory, (uintptr_t)block, (void *)(size + 1)));
        bookkeeping = false;
    }
    return block;
}

void __wrap_memory_free(void *block, size_t size)
{
    if (!block)
        return;
    if (!bookkeeping) {
        struct map *blocks = &running_process()->memory;
        if (map_get(blocks, (uintptr_t)block) != (void *)(size + 1))
            violation("a block of %zu bytes is freed that was not allocated so", size);
        bookkeeping = true;
        map_remove(blocks, (uintptr_t)block);
        bookkeeping = false;
    }
    give(block, size);
}

size_t memory_reclaim(struct process *process)
{
    size_t count = process->memory.count;
    map_each (entry, &process->memory)
        give((void *)entry->key, (size_t)entry->value - 1);
    bookkeeping = true;
    map_free(&process->memory, 0);
    bookkeeping = false;
    return count;
}
