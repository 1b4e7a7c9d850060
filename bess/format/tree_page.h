/* One page of a B+tree. After the head come the offsets of its cells, in key order; the cells themselves fill
 * the page from its end. A cell is a uint16_t key size, the key, and a uint64_t value. All zero is an empty
 * leaf.
 *
 * In a branch, a cell's value is a child, and its key is no greater than any key under that child and greater
 * than all under the children before it. A branch's first key is the one that its parent has for it, so any
 * two neighbours merge by simply joining their cells. */
#pragma once

#include "bess/bess.h"
#include "bess/format/page.h"

/* Keys are compared a word at a time, so this many bytes after a key must be readable. */
enum { KEY_SLACK = 8 };

struct key {
    const uint8_t *bytes;
    size_t size;
};

enum { TREE_PAGE_ROOM = PAGE_BYTES - 8, TREE_CELL_OVERHEAD = 2 + 2 + 8 };

struct tree_page {
    uint16_t count;
    uint16_t level;      /* 0 in a leaf */
    uint16_t heap_bytes; /* at the end of the page, taken by cells and the gaps that removed ones left */
    uint16_t gap_bytes;
    uint16_t offsets[TREE_PAGE_ROOM / 2];
};

static inline int key_compare(struct key a, struct key b)
{
    size_t common = min64(a.size, b.size);
    for (size_t at = 0; at < common; at += 8) {
        uint64_t x = __builtin_bswap64(load64(a.bytes + at)), y = __builtin_bswap64(load64(b.bytes + at));
        size_t beyond = at + 8 > common ? 8 * (at + 8 - common) : 0;
        x >>= beyond;
        y >>= beyond;
        if (x != y)
            return x < y ? -1 : 1;
    }
    return (a.size > b.size) - (a.size < b.size);
}

static inline struct key tree_page_key(const struct tree_page *page, uint32_t index)
{
    const uint8_t *cell = (const uint8_t *)page + page->offsets[index];
    return (struct key){cell + 2, load16(cell)};
}

static inline uint64_t tree_page_value(const struct tree_page *page, uint32_t index)
{
    struct key key = tree_page_key(page, index);
    return load64(key.bytes + key.size);
}

/* The bytes that the cells and their offsets take. */
static inline uint32_t tree_page_used(const struct tree_page *page)
{
    return 2U * page->count + page->heap_bytes - page->gap_bytes;
}

/* Whether every cell lies within the page, apart from the others. The other calls assume so. */
bool tree_page_sound(const struct tree_page *page);

/* The index of the first key that is not less than `key`, and whether it is equal. */
uint32_t tree_page_search(const struct tree_page *page, struct key key, bool *equal);

void tree_page_init(struct tree_page *page, uint32_t level);
void tree_page_set_value(struct tree_page *page, uint32_t index, uint64_t value);

/* False, with nothing changed, if the cell does not fit. */
bool tree_page_insert(struct tree_page *page, uint32_t index, struct key key, uint64_t value);
void tree_page_remove(struct tree_page *page, uint32_t index);

/* Appends the cells of `from` from `first` on. They must fit. */
void tree_page_append(struct tree_page *page, const struct tree_page *from, uint32_t first);
