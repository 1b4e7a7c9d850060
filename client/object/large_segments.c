#include "client/object/large_segments.h"

#include "client/map/changes.h"
#include "client/map/ranges.h"
#include "client/object/space.h"

/* With no hint, an object that grows at its end takes room for this share of its size. */
enum { GROWTH_DIVISOR = 8 };

/* Begins a step, and finds the part of a range that lies in one segment: as bytes of the database, or at
 * offset 0 for zeros. */
static int find_part(struct large *large, struct range range, enum lock_mode mode, bool streaming,
                     struct range *part)
{
    bess_db *db = large->db;
    struct large_segment segment;
    *part = (struct range){0, 0};
    int rc = changes_begin_call(db);
    if (!rc)
        rc = large_tree_find(large, range.offset, &segment);
    if (rc)
        return rc;
    struct large_entry entry = segment.entry;
    part->size = min64(range.size, large_segment_end(&segment) - range.offset);
    if (!entry.page)
        return BESS_OK;
    part->offset = page_offset(entry.page) + (range.offset - segment.start);
    uint32_t first = page_at(part->offset), last = page_at(part->offset + part->size - 1);
    struct run ahead = {first, min32(entry.page + entry.page_count - first, large_step_pages(db))};
    if (streaming && run_holds(ahead, last + 1) && !page_find(db, last))
        (void)pages_guess(db, ahead, mode);
    return BESS_OK;
}

int large_copy_out(struct large *large, struct range range, uint8_t *bytes, bool streaming)
{
    int rc = BESS_OK;
    for (struct range part; !rc && range.size; range.offset += part.size, range.size -= part.size) {
        rc = find_part(large, range, LOCK_SHARED, streaming, &part);
        if (!rc && part.offset)
            rc = range_get(large->db, part, bytes);
        else
            memset(bytes, 0, part.size);
        bytes += part.size;
    }
    return rc;
}

int large_copy_in(struct large *large, struct range range, const uint8_t *bytes, bool streaming)
{
    int rc = BESS_OK;
    for (struct range part; !rc && range.size; range.offset += part.size, range.size -= part.size) {
        rc = find_part(large, range, LOCK_EXCLUSIVE, streaming, &part);
        invariant(rc || part.offset);
        if (!rc)
            rc = range_put(large->db, part, bytes);
        bytes += part.size;
    }
    return rc;
}

int large_split(struct large *large, uint64_t at)
{
    if (at == large->size)
        return BESS_OK;
    struct large_segment segment;
    int rc = large_tree_find(large, at, &segment);
    struct large_entry whole = segment.entry;
    uint64_t bytes = at - segment.start;
    if (rc || !bytes || (whole.page && bytes % PAGE_BYTES))
        return rc;
    uint32_t pages = whole.page ? pages_for(bytes) : 0;
    struct large_entry halves[] = {{bytes, whole.page, pages},
                                   {whole.bytes - bytes, whole.page + pages, whole.page_count - pages}};
    return large_tree_replace(large, at, halves, 2);
}

static bool continues(struct large_entry left, struct large_entry right)
{
    return left.page + left.page_count == right.page &&
           (!left.page || left.bytes == page_offset(left.page_count));
}

int large_join(struct large *large, uint64_t at)
{
    if (!at || at == large->size)
        return BESS_OK;
    struct large_segment left, right;
    int rc = large_tree_find(large, at, &right);
    if (rc || right.start != at)
        return rc;
    rc = large_tree_find(large, at - 1, &left);
    if (rc || !continues(left.entry, right.entry))
        return rc;
    left.entry.bytes += right.entry.bytes;
    left.entry.page_count += right.entry.page_count;
    rc = large_tree_replace(large, at, NULL, 0);
    return rc ? rc : large_tree_replace(large, at - 1, &left.entry, 1);
}

int large_resize(struct large *large, const struct large_segment *segment, uint64_t bytes)
{
    struct large_entry was = segment->entry, now = {bytes, was.page, was.page_count};
    if (was.page && bytes <= was.bytes)
        now.page_count = pages_for(bytes);
    struct run unused = {was.page + now.page_count, was.page_count - now.page_count};
    int rc = unused.count ? space_give(large->db, unused) : BESS_OK;
    if (rc || (bytes == was.bytes && !unused.count))
        return rc;
    return large_tree_replace(large, segment->start, &now, bytes ? 1 : 0);
}

/* The bytes to take room for at the object's end. One that ends in zeros may well go on that way. */
static int foresee(struct large *large, uint64_t *growth)
{
    *growth = large->hint - min64(large->hint, large->size);
    if (*growth || !large->size)
        return BESS_OK;
    struct large_segment last;
    int rc = large_tree_find(large, large->size - 1, &last);
    *growth = last.entry.page ? large->size / GROWTH_DIVISOR : 0;
    return rc;
}

int large_add_pages(struct large *large, struct range range)
{
    int rc = BESS_OK;
    while (!rc && range.size) {
        uint64_t growth = 0;
        rc = range.offset == large->size ? foresee(large, &growth) : BESS_OK;
        uint32_t wanted = pages_for(min64(max64(range.size, growth), page_offset(LARGE_STEP_PAGES)));
        struct run run = {0, 0};
        if (!rc)
            rc = space_take_some(large->db, large->arena, wanted, PAGE_LARGE_BYTES, large->root, &run);
        struct large_entry added = {min64(range.size, page_offset(run.count)), run.first, run.count};
        if (!rc)
            rc = large_tree_insert(large, range.offset, added);
        if (!rc)
            rc = large_join(large, range.offset);
        range.offset += added.bytes;
        range.size -= added.bytes;
    }
    return rc;
}
