#include "tests/unit/pages.h"

static void scribble(uint64_t *random, uint8_t *page, uint32_t longest)
{
    uint32_t offset = random_below(random, PAGE_BYTES);
    uint32_t size = min32(1 + random_below(random, longest), PAGE_BYTES - offset);
    uint64_t kind = random_below(random, 3);
    for (uint32_t i = offset; i < offset + size; i++)
        page[i] = kind == 0 ? 0 : kind == 1 ? page[i] ^ 1U << i % 8 : random_next(random);
}

void random_pair(uint64_t *random, uint8_t *before, uint8_t *after)
{
    static const uint32_t longest[] = {1, 8, 24, 300, 2 * PAGE_BYTES}, most[] = {300, 300, 100, 10, 4};
    for (size_t at = 0; at < PAGE_BYTES; at += WORD_BYTES)
        store64(before + at, random_next(random));
    for (int i = 0; i < 3; i++)
        scribble(random, before, PAGE_BYTES / 2);
    memcpy(after, before, PAGE_BYTES);
    uint64_t style = random_below(random, COUNT_OF(longest));
    for (uint64_t count = random_below(random, 1 + random_below(random, most[style])); count > 0; count--)
        scribble(random, after, longest[style]);
}

bool naive_diff(const uint8_t *before, const uint8_t *after, uint64_t lines, struct words *changed)
{
    bool any = false;
    *changed = (struct words){0};
    for (uint32_t at = 0; at < PAGE_BYTES; at++) {
        if (before[at] != after[at] && lines >> at / LINE_BYTES & 1) {
            changed->bits[at / WORD_BYTES / 64] |= UINT64_C(1) << at / WORD_BYTES % 64;
            any = true;
        }
    }
    return any;
}
