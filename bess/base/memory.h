/* The engine's memory. The fault handler runs the engine, and may have interrupted the program's allocator,
 * so this comes straight from the kernel. The program's code never holds its lock. */
#pragma once

#include <stddef.h>

/* Zeroed, and aligned to the next power of two of `size`, up to a page. NULL when there is none. */
void *memory_alloc(size_t size);

/* `size` is the one asked for. NULL is allowed. */
void memory_free(void *memory, size_t size);

#define memory_new(T) ((T *)memory_alloc(sizeof(T)))
#define memory_delete(pointer) memory_free((pointer), sizeof *(pointer))
