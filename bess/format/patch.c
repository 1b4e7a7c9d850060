#include "bess/format/patch.h"

static uint8_t *put_head(uint8_t *out, size_t offset, size_t size, bool has_before, bool has_after)
{
    store16(out, (uint16_t)offset);
    store16(out + 2,
            (uint16_t)(size | (has_before ? 0 : PATCH_NO_BEFORE) | (has_after ? 0 : PATCH_NO_AFTER)));
    return out + PATCH_RANGE_HEAD;
}

/* Copies whole words from `words`, less `skip` bytes at the start, and returns whether any was not zero.
 * Most ranges are a word or two, for which calls to memcpy and memcmp would be most of the cost. */
static inline bool put_image(uint8_t *out, const uint8_t *words, size_t count, size_t skip,
                             uint64_t last_mask)
{
    uint64_t word = load64(words) & (count == 1 ? last_mask : UINT64_MAX);
    uint64_t any = word >> (8 * skip);
    store64(out, any);
    for (size_t i = 1; i < count; i++) {
        word = load64(words + i * WORD_BYTES) & (i + 1 == count ? last_mask : UINT64_MAX);
        store64(out + i * WORD_BYTES - skip, word);
        any |= word;
    }
    return any != 0;
}

/* Writes the range for `count` words from byte `start` on, less the bytes at both ends that are equal. */
static __attribute__((noinline)) uint8_t *put_range(uint8_t *head, const uint8_t *before,
                                                    const uint8_t *after, size_t start, size_t count,
                                                    size_t *undo_size)
{
    size_t last = start + (count - 1) * WORD_BYTES;
    size_t skip = lowest_bit(load64(before + start) ^ load64(after + start)) / 8;
    size_t keep =
        WORD_BYTES - lowest_bit(__builtin_bswap64(load64(before + last) ^ load64(after + last))) / 8;
    size_t size = last + keep - start - skip;
    uint64_t last_mask = bit_span(0, (uint32_t)keep * 8);

    uint8_t *at = head + PATCH_RANGE_HEAD;
    bool has_before = put_image(at, before + start, count, skip, last_mask);
    at += has_before ? size : 0;
    *undo_size += (size_t)(at - head);
    bool has_after = put_image(at, after + start, count, skip, last_mask);
    put_head(head, start + skip, size, has_before, has_after);
    return at + (has_after ? size : 0);
}

/* The same for one word, more quickly; or NULL if an image starts with a zero. Bytes beyond the range are
 * written too, and then overwritten or ignored. */
static inline uint8_t *put_word(uint8_t *head, const uint8_t *before, const uint8_t *after, size_t start,
                                size_t *undo_size)
{
    uint64_t was = load64(before + start), now = load64(after + start);
    size_t low = lowest_bit(was ^ now) / 8, size = highest_bit(was ^ now) / 8 + 1 - low;
    was >>= 8 * low;
    now >>= 8 * low;
    if (!(uint8_t)was || !(uint8_t)now)
        return NULL;
    put_head(head, start + low, size, true, true);
    store64(head + PATCH_RANGE_HEAD, was);
    store64(head + PATCH_RANGE_HEAD + size, now);
    *undo_size += PATCH_RANGE_HEAD + size;
    return head + PATCH_RANGE_HEAD + 2 * size;
}

size_t patch_encode(uint8_t out[PATCH_MAX], const uint8_t *before, const uint8_t *after,
                    const struct words *changed, size_t *undo_size)
{
    uint8_t *at = out;
    size_t undo = *undo_size = 0; /* put_word's part, which can stay in a register */
    for (uint32_t group = 0; group < COUNT_OF(changed->bits); group++) {
        /* A range starts at a changed word with none before it. Most are that word alone, and need no loops.
         */
        uint64_t bits = changed->bits[group];
        if (!bits)
            continue;
        uint64_t firsts = bits & ~(bits << 1 | (group > 0 ? changed->bits[group - 1] >> 63 : 0));
        uint64_t lasts =
            bits & ~(bits >> 1 | (group + 1 < COUNT_OF(changed->bits) ? changed->bits[group + 1] << 63 : 0));
        for (; firsts; firsts &= firsts - 1) {
            uint32_t first = group * 64 + lowest_bit(firsts);
            size_t start = (size_t)first * WORD_BYTES;
            uint8_t *next = firsts & -firsts & lasts ? put_word(at, before, after, start, &undo) : NULL;
            at = next ? next
                      : put_range(at, before, after, start,
                                  bits_find(changed->bits, first, PAGE_WORDS, false) - first, undo_size);
        }
    }
    *undo_size += undo;
    return (size_t)(at - out);
}

size_t patch_of_grains(uint8_t out[PATCH_MAX], const uint8_t *page, struct grains set)
{
    uint8_t *at = out;
    for (uint32_t offset, size; grains_take(&set, &offset, &size);)
        at = mempcpy(put_head(at, offset, size, false, true), page + offset, size);
    return (size_t)(at - out);
}

bool patch_valid(struct patch patch)
{
    if (patch.size > PATCH_MAX)
        return false;
    struct patch_range range;
    for (uint32_t end = 0; patch_take(&patch, &range); end = range.offset + range.size)
        if (range.offset < end)
            return false;
    return patch.size == 0;
}

size_t patch_invert(uint8_t out[PATCH_MAX], struct patch patch)
{
    uint8_t *at = out;
    struct patch_range range;
    while (patch_take(&patch, &range)) {
        at = put_head(at, range.offset, range.size, false, range.before != NULL);
        if (range.before)
            at = mempcpy(at, range.before, range.size);
    }
    return (size_t)(at - out);
}

void patch_apply(struct patch patch, uint8_t *page)
{
    struct patch_range range;
    while (patch_take(&patch, &range)) {
        if (range.after)
            memcpy(page + range.offset, range.after, range.size);
        else
            memset(page + range.offset, 0, range.size);
    }
}

struct grains patch_grains(struct patch patch)
{
    struct grains set = NO_GRAINS;
    struct patch_range range;
    while (patch_take(&patch, &range))
        set = grains_or(set, grains_of_range(range.offset, range.size));
    return set;
}

size_t patch_without_before(uint8_t *out, struct patch patch)
{
    uint8_t *at = out;
    struct patch_range range;
    while (patch_take(&patch, &range)) {
        at = put_head(at, range.offset, range.size, false, range.after != NULL);
        if (range.after)
            at = (uint8_t *)memmove(at, range.after, range.size) + range.size;
    }
    return (size_t)(at - out);
}

static bool absorb(uint8_t *bytes, size_t size, struct patch later, bool writes)
{
    struct patch earlier = {bytes, size};
    struct patch_range range, around = {0};
    while (patch_take(&later, &range)) {
        while (around.offset + around.size <= range.offset)
            if (!patch_take(&earlier, &around))
                return false;
        if (range.offset < around.offset || range.offset + range.size > around.offset + around.size ||
            (range.after && !around.after))
            return false;
        if (!writes || !around.after)
            continue;
        uint8_t *to = bytes + (around.after - bytes) + (range.offset - around.offset);
        if (range.after)
            memcpy(to, range.after, range.size);
        else
            memset(to, 0, range.size);
    }
    return true;
}

bool patch_absorb(uint8_t *bytes, size_t size, struct patch later)
{
    return absorb(bytes, size, later, false) && absorb(bytes, size, later, true);
}
