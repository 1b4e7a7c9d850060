/* For programs that wrap memory_alloc and memory_free. Getting large blocks from the kernel would take most
 * of a short run's time, so these use them again. */
#pragma once

#include <stddef.h>

void *spares_take(size_t size);
void spares_give(void *block, size_t size);
