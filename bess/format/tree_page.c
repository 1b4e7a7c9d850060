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
    return word & ~(key.size < WORD_BYTES ? UINT64_MAX >> (8 * key.size) : 0);
}

uint32_t tree_page_search(const struct tree_page *page, struct key key, bool *equal)
{
    /* The first word decides most steps, by a conditional move: a branch would be wrong half the time. */
    uint64_t head = head_of(key);
    uint32_t low = 0, count = page->count;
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
