#include "client/object/compaction.h"

#include "client/map/changes.h"
#include "client/map/ranges.h"
#include "client/map/twins.h"
#include "client/object/layout.h"
#include "client/object/moves.h"
#include "client/object/space.h"

/* A step ends after about this much, so that nobody waits for long. */
enum { STEP_BYTES = 256 << 10, OBJECT_COST_BYTES = 64 };

static bool is_sparse(const struct slotted_page *segment)
{
    return 4 * segment_cells_used(segment) < 3U * segment->cell_count;
}

/* The cells of slots that are away stay empty, so too many of them would leave it sparse for good. */
static bool can_be_filled(const struct slotted_page *segment)
{
    return 8U * segment->away_count <= segment->cell_count;
}

static int find_target(bess_db *db, uint32_t number, const struct slotted_page *segment, uint32_t *target)
{
    int rc = BESS_OK;
    const struct slotted_page *old = *target ? object_segment(db, *target, &rc) : NULL;
    if (rc || (old && old->arena == segment->arena && segment_has_room(old, segment->size_class)))
        return rc;
    *target = number;
    return can_be_filled(segment) ? BESS_OK
                                  : segment_add_empty(db, segment->arena, segment->size_class, target);
}

static int pack_object(bess_db *db, struct packing *packing, uint64_t object, uint64_t *cost)
{
    struct cell cell;
    int rc = cell_find(db, object, &cell);
    const struct slotted_page *segment = rc ? NULL : page_read(db, page_at(cell.object), &rc);
    if (!segment || !is_sparse(segment))
        return rc;
    uint32_t *target = &packing->targets[segment->size_class];
    rc = find_target(db, page_at(cell.object), segment, target);
    if (rc || *target == page_at(cell.object))
        return rc;
    *cost += segment->cell_bytes;
    return object_move(db, object, *target);
}

int compaction_pack(bess_db *db, struct packing *packing)
{
    int rc = BESS_OK;
    for (uint64_t cost = 0, object; !rc && cost < STEP_BYTES; cost += OBJECT_COST_BYTES) {
        rc = changes_begin_call(db);
        if (!rc)
            rc = file_scan_extent(db, &packing->scan, TYPE_NONE, &object);
        if (rc || !object)
            break;
        rc = pack_object(db, packing, object, &cost);
    }
    return rc;
}

/* Reading first spares the pages that are zero already an exclusive lock, and their extent a write intent. */
static int wipe_run(bess_db *db, struct run run)
{
    int rc = changes_begin_call(db);
    if (!rc)
        (void)pages_guess(db, run, LOCK_SHARED);
    for (uint32_t number = run.first; !rc && run_holds(run, number); number++) {
        const uint8_t *bytes = page_read(db, number, &rc);
        if (bytes && !all_zero(bytes, PAGE_BYTES))
            rc = range_zero(db, page_offset(number), PAGE_BYTES);
    }
    return rc;
}

/* An extent that a rollback has left behind has a blank map, and nothing in use. Its pages are zero, but
 * reading them has the node that undid them ship them now, and not into the holes later. */
int compaction_wipe(bess_db *db, uint32_t extent)
{
    int rc;
    uint32_t first = extent * EXTENT_PAGES, most = min32(FETCH_PAGES_MAX, db->cache_pages / 8);
    const struct map_page *map = page_read(db, first, &rc);
    if (!map || (!map->arena && !extent) || !buddy_grade(&map->buddy))
        return rc;
    struct buddy buddy = map->buddy;
    bit_set(buddy.used, 0);
    bool marks_thin = map->arena && !map->thin;
    for (uint32_t at, end = 0;
         !rc && (at = bits_find(buddy.used, end, EXTENT_PAGES, false)) < EXTENT_PAGES;) {
        end = min32(bits_find(buddy.used, at, EXTENT_PAGES, true), at + most);
        struct run run = {first + at, end - at};
        rc = layout_expect(db, run, PAGE_FREE);
        if (!rc)
            rc = wipe_run(db, run);
    }
    struct map_page *edited = rc || !marks_thin ? NULL : page_edit(db, first, &rc);
    if (edited)
        edited->thin = 1;
    return rc;
}

int compaction_release(bess_db *db, uint32_t extent)
{
    int rc;
    const struct map_page *map = page_read(db, extent * EXTENT_PAGES, &rc);
    return map && (map->thin || (!map->arena && extent)) ? space_place(db, extent, "", map) : rc;
}
