/* mmap and munmap that still work when the process has as many mappings as the kernel allows.
 *
 * Open pages may take every mapping that the program has left, and are closed only when one more is refused.
 * The engine may need memory just before that, so a few mappings are kept spare for it to give up. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* The arguments are mmap's. NULL on failure. */
void *mapping_make(void *address, size_t size, int protection, int flags, int file, uint64_t offset);
void mapping_remove(void *address, size_t size);
