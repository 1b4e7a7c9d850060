#pragma once

#include <stddef.h>
#include <stdint.h>

/* XXH3, 64 bits. The seed binds the bytes to the place where they belong. */
uint64_t checksum(const void *bytes, size_t size, uint64_t seed);

/* The same, which that calls if the processor has AVX2. */
uint64_t checksum_avx2(const void *bytes, size_t size, uint64_t seed);
