#include "recovery/dct.h"

#include "bess/base/memory.h"

struct dct_entry *dct_find(const struct dct *dct, uint32_t page, uint64_t node)
{
    struct dct_entry *entry = dct_first(dct, page);
    while (entry && entry->node != node)
        entry = entry->next;
    return entry;
}

struct dct_entry *dct_enter(struct dct *dct, uint32_t page, uint64_t node, uint64_t psn)
{
    struct dct_entry *entry = dct_find(dct, page, node);
    if (entry)
        return entry;
    struct dct_entry *first = dct_first(dct, page);
    entry = first ? memory_new(struct dct_entry) : map_add_new(&dct->pages, page, sizeof *entry);
    if (!entry)
        return NULL;
    *entry = (struct dct_entry){first ? first->next : NULL, node, psn, psn};
    if (first)
        first->next = entry;
    return entry;
}

void dct_remove(struct dct *dct, uint32_t page, struct dct_entry *entry)
{
    struct dct_entry *before = dct_first(dct, page);
    if (before != entry) {
        while (before->next != entry)
            before = before->next;
        before->next = entry->next;
    } else if (entry->next) {
        map_replace(&dct->pages, page, entry->next);
    } else {
        map_remove(&dct->pages, page);
    }
    memory_delete(entry);
}

void dct_remove_page(struct dct *dct, uint32_t page)
{
    for (struct dct_entry *entry; (entry = dct_first(dct, page));)
        dct_remove(dct, page, entry);
}

void dct_remove_node(struct dct *dct, uint64_t node)
{
    for (size_t i = 0; i < dct->pages.capacity;) {
        const struct map_entry *place = &dct->pages.entries[i];
        uint32_t page = (uint32_t)place->key;
        struct dct_entry *entry = place->value ? dct_find(dct, page, node) : NULL;
        if (entry)
            dct_remove(dct, page, entry); /* another page may move into this place */
        else
            i++;
    }
}

void dct_free(struct dct *dct)
{
    map_each (place, &dct->pages) {
        for (struct dct_entry *entry = place->value, *next; entry; entry = next) {
            next = entry->next;
            memory_delete(entry);
        }
    }
    map_free(&dct->pages, 0);
}
