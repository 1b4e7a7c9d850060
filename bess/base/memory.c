#include "bess/base/memory.h"

#include "bess/os/mapping.h"

#include <pthread.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#ifdef __SANITIZE_ADDRESS__

/* The sanitizer checks only the blocks that it hands out itself. */
void *memory_alloc(size_t size)
{
    void *memory;
    if (posix_memalign(&memory, size >= 4096 ? 4096 : 16, size))
        return NULL;
    /* As in a plain build, the pages of a large block cost nothing until they are used. */
    size_t lazy = size >= 64 << 10 && !madvise(memory, size & -4096UL, MADV_DONTNEED) ? size & -4096UL : 0;
    memset((uint8_t *)memory + lazy, 0, size - lazy);
    return memory;
}

void memory_free(void *memory, size_t size)
{
    (void)size;
    free(memory);
}

#else

enum { SHIFT_MIN = 4, SHIFT_MAX = 14, CHUNK_BYTES = 64 << 10 };

/* Blocks of one size. Freed ones are kept for reuse, chained through their first word. */
struct pool {
    void *freed;
    uint8_t *fresh, *end;
};

static struct pool pools[SHIFT_MAX + 1];
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

static void lock_pools(void)
{
    pthread_mutex_lock(&mutex);
}

static void unlock_pools(void)
{
    pthread_mutex_unlock(&mutex);
}

/* Registered before any other of the library's fork handlers, so that a fork takes this lock last. */
__attribute__((constructor)) static void survive_forks(void)
{
    pthread_atfork(lock_pools, unlock_pools, unlock_pools);
}

static void *from_kernel(size_t size)
{
    return mapping_make(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

static unsigned shift_of(size_t size)
{
    return size <= 1U << SHIFT_MIN ? SHIFT_MIN : 64 - (unsigned)__builtin_clzll(size - 1);
}

static void *take(struct pool *pool, size_t block_size)
{
    void *block = pool->freed;
    if (block) {
        pool->freed = *(void **)block;
        return memset(block, 0, block_size);
    }
    if (pool->fresh == pool->end) {
        uint8_t *chunk = from_kernel(CHUNK_BYTES);
        if (!chunk)
            return NULL;
        pool->fresh = chunk;
        pool->end = chunk + CHUNK_BYTES;
    }
    block = pool->fresh;
    pool->fresh += block_size;
    return block;
}

void *memory_alloc(size_t size)
{
    unsigned shift = shift_of(size);
    if (shift > SHIFT_MAX)
        return from_kernel(size);
    lock_pools();
    void *block = take(&pools[shift], (size_t)1 << shift);
    unlock_pools();
    return block;
}

void memory_free(void *memory, size_t size)
{
    if (!memory)
        return;
    unsigned shift = shift_of(size);
    if (shift > SHIFT_MAX) {
        mapping_remove(memory, size);
        return;
    }
    lock_pools();
    *(void **)memory = pools[shift].freed;
    pools[shift].freed = memory;
    unlock_pools();
}

#endif
