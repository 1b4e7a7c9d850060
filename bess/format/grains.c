#include "bess/format/grains.h"

/* One bit for each pair of bits that has any. */
static inline uint64_t halve(uint64_t bits)
{
    if (!bits)
        return 0;
    bits = (bits | bits >> 1) & UINT64_C(0x5555555555555555);
    bits = (bits | bits >> 1) & UINT64_C(0x3333333333333333);
    bits = (bits | bits >> 2) & UINT64_C(0x0f0f0f0f0f0f0f0f);
    bits = (bits | bits >> 4) & UINT64_C(0x00ff00ff00ff00ff);
    bits = (bits | bits >> 8) & UINT64_C(0x0000ffff0000ffff);
    return (bits | bits >> 16) & UINT32_MAX;
}

struct grains grains_of_words(const struct words *words)
{
    _Static_assert(GRAIN_BYTES == 2 * WORD_BYTES, "a grain is a pair of words");
    struct grains set;
    for (size_t i = 0; i < GRAIN_GROUPS; i++)
        set.bits[i] = halve(words->bits[2 * i]) | halve(words->bits[2 * i + 1]) << 32;
    return set;
}

bool grains_take(struct grains *rest, uint32_t *offset, uint32_t *size)
{
    uint32_t first = bits_find(rest->bits, 0, PAGE_GRAINS, true);
    if (first == PAGE_GRAINS)
        return false;
    *offset = first * GRAIN_BYTES;
    *size = (bits_find(rest->bits, first, PAGE_GRAINS, false) - first) * GRAIN_BYTES;
    *rest = grains_without(*rest, grains_of_range(*offset, *size));
    return true;
}

void copy_grains(uint8_t *to, const uint8_t *from, struct grains set)
{
    for (size_t group = 0; group < GRAIN_GROUPS; group++) {
        for (uint64_t bits = set.bits[group]; bits; bits &= bits - 1) {
            size_t at = (group * 64 + lowest_bit(bits)) * GRAIN_BYTES;
            memcpy(to + at, from + at, GRAIN_BYTES);
        }
    }
}
