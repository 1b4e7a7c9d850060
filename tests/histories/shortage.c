#include "tests/histories/shortage.h"

#include "bess/format/page.h"

#include <errno.h>

struct shortage memory_shortage, mapping_shortage;

static bool refuses(struct shortage *shortage)
{
    if (!shortage->count)
        return false;
    if (shortage->after) {
        shortage->after--;
        return false;
    }
    shortage->count--;
    return true;
}

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker chooses these names */
void *__real_memory_alloc(size_t size);
void *__wrap_memory_alloc(size_t size);
int __real_mprotect(void *address, size_t size, int protection);
int __wrap_mprotect(void *address, size_t size, int protection);

void *__wrap_memory_alloc(size_t size)
{
    return refuses(&memory_shortage) ? NULL : __real_memory_alloc(size);
}

int __wrap_mprotect(void *address, size_t size, int protection)
{
    if (size > EXTENT_BYTES || !refuses(&mapping_shortage))
        return __real_mprotect(address, size, protection);
    errno = ENOMEM;
    return -1;
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
