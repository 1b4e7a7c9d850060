#include "bess/os/mapping.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <sys/mman.h>

enum { SPARE_COUNT = 16 };

static void *_Atomic spares[SPARE_COUNT];

/* Shared, so that none merges with its neighbour. */
static void replace_spares(void)
{
    for (size_t i = 0; i < SPARE_COUNT; i++) {
        if (atomic_load(&spares[i]))
            continue;
        void *spare = mmap(NULL, 1, PROT_NONE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
        if (spare == MAP_FAILED)
            return;
        spare = atomic_exchange(&spares[i], spare);
        if (spare) /* another thread was first */
            munmap(spare, 1);
    }
}

static bool give_up_spare(void)
{
    for (size_t i = 0; i < SPARE_COUNT; i++) {
        void *spare = atomic_exchange(&spares[i], NULL);
        if (spare)
            return munmap(spare, 1) == 0;
    }
    return false;
}

void *mapping_make(void *address, size_t size, int protection, int flags, int file, uint64_t offset)
{
    replace_spares();
    void *made;
    do {
        made = mmap(address, size, protection, flags, file, (off_t)offset);
    } while (made == MAP_FAILED && errno == ENOMEM && give_up_spare());
    return made == MAP_FAILED ? NULL : made;
}

/* Taking the middle out of a mapping makes one more. */
void mapping_remove(void *address, size_t size)
{
    while (munmap(address, size) && errno == ENOMEM && give_up_spare())
        continue;
}
