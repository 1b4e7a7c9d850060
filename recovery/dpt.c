#include "recovery/dpt.h"

#include "bess/base/memory.h"

void dpt_init(struct dpt *dpt)
{
    dpt->pages = (struct map){0};
    list_init(&dpt->order);
}

void dpt_free(struct dpt *dpt)
{
    map_free(&dpt->pages, sizeof(struct dpt_entry));
    list_init(&dpt->order);
}

struct dpt_entry *dpt_enter(struct dpt *dpt, uint32_t page, uint64_t lsn)
{
    struct dpt_entry *entry = dpt_find(dpt, page);
    if (entry) {
        entry->redo_lsn = min64(entry->redo_lsn, lsn);
        return entry;
    }
    entry = map_add_new(&dpt->pages, page, sizeof *entry);
    if (entry) {
        *entry = (struct dpt_entry){.page = page, .redo_lsn = lsn};
        list_append(&dpt->order, &entry->order);
    }
    return entry;
}

void dpt_remove(struct dpt *dpt, struct dpt_entry *entry)
{
    list_remove(&entry->order);
    map_remove(&dpt->pages, entry->page);
    memory_delete(entry);
}

/* R6: the entry advances only as far as the notice says, and never past its last ship, whatever that says.
 * The page may have changed again since. */
void dpt_stable(struct dpt *dpt, uint32_t page, uint64_t through)
{
    struct dpt_entry *entry = dpt_find(dpt, page);
    if (!entry || !entry->shipped_through || through < entry->shipped_through)
        return;
    if (entry->shipped_through == entry->through) {
        dpt_remove(dpt, entry);
        return;
    }
    entry->redo_lsn = entry->shipped_lsn;
    entry->shipped_through = 0;
}

uint64_t dpt_redo_lsn(const struct dpt *dpt, uint64_t otherwise)
{
    uint64_t lsn = otherwise;
    list_each (at, &dpt->order)
        lsn = min64(lsn, CONTAINER_OF(at, struct dpt_entry, order)->redo_lsn);
    return lsn;
}
