#include "bess/format/tree_page.h"

#include "bess/base/error.h"

static uint32_t cell_bytes(size_t key_size)
{
    return (uint32_t)key_size + TREE_CELL_OVERHEAD - 2;
}

bool tree_page_sound(const struct tree_page *page)
{
    if (2U * page->count + page->heap_bytes > TREE_PAGE_ROOM || (page->level && !page->count))
        return false;
    uint32_t total = page->gap_bytes;
    uint64_t taken[PAGE_BYTES / 64] = {0};
    for (uint32_t i = 0; i < page->count; i++) {
        uint32_t offset = page->offsets[i];
        if (offset < (uint32_t)PAGE_BYTES - page->heap_bytes || offset > PAGE_BYTES - cell_bytes(0))
            return false;
        size_t size = tree_page_key(page, i).size;
        if (size > BESS_KEY_MAX || offset + cell_bytes(size) > PAGE_BYTES)
            return false;
        uint32_t end = offset + cell_bytes(size);
        if (bits_find(taken, offset, end, true) < end)
            return false;
        bits_set(taken, offset, cell_bytes(size));
        total += cell_bytes(size);
    }
    return total == page->heap_bytes;
}

/* A key's first word, padded with zeros, as a number that sorts as the key does or ties. */
static uint64_t head_of(struct key key)
{
    uint64_t word = __builtin_bswap64(load64(key.bytes));
    return key.size < WORD_BYTES ? word & ~(UINT64_MAX >> (8 * key.size)) : word;
}

/* Among `count` cells from `low` on. */
static uint32_t bisect(const struct tree_page *page, struct key key, uint32_t low, uint32_t count,
                       bool *equal)
{
    /* The first word decides most steps, by a conditional move: a branch would be wrong half the time. */
    uint64_t head = head_of(key);
    while (count) {
        uint32_t half = count / 2;
        struct key middle = tree_page_key(page, low + half);
        uint64_t middle_head = head_of(middle);
        uint32_t less = middle_head < head;
        if (middle_head == head) {
            int order = key_compare(middle, key);
            if (order == 0) {
                *equal = true;
                return low + half;
            }
            less = order < 0;
        }
        low += (half + 1) & -less;
        count = half - (less & ~count & 1);
    }
    *equal = false;
    return low;
}

static uint64_t head_at(const struct tree_page *page, uint32_t index)
{
    return head_of(tree_page_key(page, index));
}

/* Where the first word would lie among `steps` even steps from `low` to `high`, which are on either side. */
static uint32_t interpolate(uint64_t low, uint64_t head, uint64_t high, uint32_t steps)
{
    uint32_t shift = max32(highest_bit(high - low), 47) - 47; /* so that the product fits */
    return (uint32_t)(((head - low) >> shift) * steps / ((high - low) >> shift));
}

/* Ids and times often rise by even steps, which the middle key shows. Then the place can be worked out. */
uint32_t tree_page_search(const struct tree_page *page, struct key key, bool *equal)
{
    enum { CELLS_MIN = 8, TOLERANCE = 256 };
    uint32_t count = page->count, half = (count - 1) / 2;
    if (count < CELLS_MIN)
        return bisect(page, key, 0, count, equal);
    uint64_t head = head_of(key), low = head_at(page, 0), middle = head_at(page, half),
             high = head_at(page, 2 * half);
    uint64_t unevenness = max64(high - middle, middle - low) - min64(high - middle, middle - low);
    if (head > high)
        return bisect(page, key, 2 * half + 1, count - (2 * half + 1), equal);
    if (head <= low || head == high || unevenness > (high - low) / TOLERANCE + 1)
        return bisect(page, key, 0, count, equal);

    uint32_t guess = min32(interpolate(low, head, high, 2 * half), 2 * half - 1);
    struct key there = tree_page_key(page, guess);
    uint64_t there_head = head_of(there);
    *equal = there_head == head && there.size == key.size &&
             (key.size <= WORD_BYTES || key_compare(there, key) == 0);
    if (*equal)
        return guess;
    if (there_head >= head)
        return bisect(page, key, 0, there_head == head ? count : guess, equal);
    return head_at(page, guess + 1) > head ? guess + 1
                                           : bisect(page, key, guess + 1, count - guess - 1, equal);
}

void tree_page_init(struct tree_page *page, uint32_t level)
{
    page->count = page->heap_bytes = page->gap_bytes = 0;
    page->level = (uint16_t)level;
}

void tree_page_set_value(struct tree_page *page, uint32_t index, uint64_t value)
{
    store64((uint8_t *)page + page->offsets[index] + 2 + tree_page_key(page, index).size, value);
}

static void put_cell(struct tree_page *page, uint32_t index, struct key key, uint64_t value)
{
    page->heap_bytes = (uint16_t)(page->heap_bytes + cell_bytes(key.size));
    uint16_t offset = (uint16_t)(PAGE_BYTES - page->heap_bytes);
    uint8_t *cell = (uint8_t *)page + offset;
    store16(cell, (uint16_t)key.size);
    memcpy(cell + 2, key.bytes, key.size);
    store64(cell + 2 + key.size, value);
    memmove(&page->offsets[index + 1], &page->offsets[index], (page->count - index) * sizeof *page->offsets);
    page->offsets[index] = offset;
    page->count++;
}

static void close_gaps(struct tree_page *page)
{
    const struct tree_page old = *page;
    tree_page_init(page, old.level);
    for (uint32_t i = 0; i < old.count; i++)
        put_cell(page, i, tree_page_key(&old, i), tree_page_value(&old, i));
}

bool tree_page_insert(struct tree_page *page, uint32_t index, struct key key, uint64_t value)
{
    size_t used = tree_page_used(page) + key.size + TREE_CELL_OVERHEAD;
    if (used > TREE_PAGE_ROOM)
        return false;
    if (used + page->gap_bytes > TREE_PAGE_ROOM)
        close_gaps(page);
    put_cell(page, index, key, value);
    return true;
}

void tree_page_remove(struct tree_page *page, uint32_t index)
{
    page->gap_bytes = (uint16_t)(page->gap_bytes + cell_bytes(tree_page_key(page, index).size));
    page->count--;
    memmove(&page->offsets[index], &page->offsets[index + 1], (page->count - index) * sizeof *page->offsets);
}

void tree_page_append(struct tree_page *page, const struct tree_page *from, uint32_t first)
{
    for (uint32_t i = first; i < from->count; i++) {
        bool fits = tree_page_insert(page, page->count, tree_page_key(from, i), tree_page_value(from, i));
        invariant(fits);
    }
}
