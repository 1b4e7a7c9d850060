#include "client/object/large_guard.h"

#include "bess/format/large.h"
#include "client/map/pages.h"
#include "client/object/layout.h"
#include "client/object/objects.h"

int large_fail_overwritten(void)
{
    return fail(BESS_INVALID, "the data of a bess_large has been overwritten; leave *ref alone, and use "
                              "bess_large_write");
}

/* Where the data is that ought to name this page; 0 if the page is no root. */
static int find_namer(bess_db *db, uint64_t page, uint64_t *data)
{
    *data = 0;
    enum page_kind kind = PAGE_FREE;
    int rc = page && page < db->page_count ? layout_kind(db, (uint32_t)page, &kind) : BESS_OK;
    const struct large_node *root = kind == PAGE_LARGE_TREE ? page_read(db, (uint32_t)page, &rc) : NULL;
    if (!root || !root->object)
        return rc;
    struct referent found;
    rc = object_find(db, root->object, &found);
    if (found.slot)
        *data = guarded_offset(db, (const void *)found.slot->data);
    return rc;
}

/* A root that is new since the last log record may have lost its name without any trace in the data. */
int large_inspect_node(bess_db *db, uint32_t page)
{
    uint64_t data;
    int rc = find_namer(db, page, &data);
    if (rc || !data || !in_database(db, data) || data % WORD_BYTES || !page_read(db, page_at(data), &rc))
        return rc;
    return load64(open_at(db, data)) == page ? BESS_OK : large_fail_overwritten();
}

static int inspect_data(bess_db *db, uint64_t data, uint64_t old_root)
{
    uint64_t new_root = load64(open_at(db, data)), old_namer, new_namer;
    int rc = find_namer(db, old_root, &old_namer);
    if (!rc)
        rc = find_namer(db, new_root, &new_namer);
    if (rc)
        return rc;
    return old_namer == data || (new_root && new_namer != data) ? large_fail_overwritten() : BESS_OK;
}

int large_inspect_data(bess_db *db, const struct slotted_page *segment, uint32_t page, const uint8_t *before,
                       const struct words *changed)
{
    int rc = BESS_OK;
    if (segment->size_class != size_class_of(sizeof(struct large_object)))
        return rc;
    struct word_walk walk = {.words = changed};
    for (uint32_t word; !rc && word_walk_next(&walk, &word);) {
        size_t at = (size_t)word * WORD_BYTES;
        uint32_t index = cell_index(segment, page_offset(page) + at);
        const struct slot *slot = index < segment->cell_count ? &segment->slots[index] : NULL;
        if (slot && slot->type == TYPE_LARGE && slot_fills_cell(slot) &&
            cell_offset(segment, index) == page_offset(page) + at)
            rc = inspect_data(db, page_offset(page) + at, load64(before + at));
    }
    return rc;
}
