#include "recovery/dct.h"

#include "bess/base/error.h"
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
    *entry = (struct dct_entry){first ? first->next : NULL, node, psn, psn, psn, NO_GRAINS};
    if (first)
        first->next = entry;
    return entry;
}

void dct_remove(struct dct *dct, uint32_t page, struct dct_entry *entry)
{
    struct dct_entry *before = dct_first(dct, page);
    invariant(before);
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

void dct_sweep(struct dct *dct, bool (*is_idle)(void *arg, uint32_t page, const struct dct_entry *entry),
               void *arg)
{
    for (size_t i = 0; i < dct->pages.capacity;) {
        uint32_t page = (uint32_t)dct->pages.entries[i].key;
        struct dct_entry *entry = dct->pages.entries[i].value;
        while (entry && !is_idle(arg, page, entry))
            entry = entry->next;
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
