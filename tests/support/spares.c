#include "tests/support/spares.h"

#include <sanitizer/asan_interface.h>
#include <string.h>

enum { LARGE_BYTES = 32 << 10, SPARES_MAX = 64 };

static struct spare {
    void *block;
    size_t size;
} spares[SPARES_MAX];

void *__real_memory_alloc(size_t size);
void __real_memory_free(void *memory, size_t size);

void *spares_take(size_t size)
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

void spares_give(void *block, size_t size)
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
