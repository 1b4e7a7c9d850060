/* The build gives this file -mavx2 on x86-64, and xxHash chooses its code by that. */
#include "bess/base/checksum.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

uint64_t checksum_avx2(const void *bytes, size_t size, uint64_t seed)
{
    return XXH3_64bits_withSeed(bytes, size, seed);
}
