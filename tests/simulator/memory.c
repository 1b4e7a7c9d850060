/* The engine's memory, by simulated process. A crash frees it all, and a clean exit must leave none. */
#include "tests/simulator/world.h"

#include "tests/support/spares.h"

static bool bookkeeping; /* the map of blocks allocates too */

void *__wrap_memory_alloc(size_t size)
{
    uint32_t odds = bookkeeping                     ? 0
                    : running_fiber()->rolling_back ? world.rollback_odds
                                                    : running_process()->memory_odds;
    if (odds && one_in(odds)) {
        trace(running_process(), "IS REFUSED %zu BYTES", size);
        marks[MARK_MEMORY_REFUSED]++;
        return NULL;
    }
    void *block = spares_take(size);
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
    spares_give(block, size);
}

size_t memory_reclaim(struct process *process)
{
    size_t count = process->memory.count;
    map_each (entry, &process->memory)
        spares_give((void *)entry->key, (size_t)entry->value - 1);
    bookkeeping = true;
    map_free(&process->memory, 0);
    bookkeeping = false;
    return count;
}
