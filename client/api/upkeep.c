/* bess_compact and bess_file_move: long work, as many short transactions. */
#include "client/api/attempt.h"

#include "client/api/open.h"
#include "client/backup/progress.h"
#include "client/map/pages.h"
#include "client/object/compaction.h"
#include "client/object/space.h"
#include "server/storage/areas.h"

struct upkeep {
    bess_db *db;
    struct progress_hook hook;
    uint64_t done; /* extents, once for each pass */
    uint32_t passes;
};

/* Losing the last steps to a crash loses no data, and what they free is not given back before a flush. */
static int step(struct upkeep *upkeep, int (*body)(bess_db *db, void *arg), void *arg)
{
    struct port *port = upkeep->db->port;
    int rc = bess_run(upkeep->db, BESS_LAZY | BESS_NO_RESTORE, body, arg);
    if (rc == BESS_NO_SPACE) { /* the log of the earlier steps may have taken it, and can be used again */
        rc = port->calls->truncate(port);
        if (!rc)
            rc = bess_run(upkeep->db, BESS_LAZY | BESS_NO_RESTORE, body, arg);
    }
    uint64_t total = (uint64_t)extent_of(upkeep->db->page_count) * upkeep->passes;
    return rc ? rc : tell_progress(upkeep->hook, min64(upkeep->done, total), total);
}

static int check_may_work(const bess_db *db, const char *function)
{
    int rc = check_idle_handle(db, function);
    return rc || !(db->flags & BESS_READ_ONLY)
               ? rc
               : fail(BESS_INVALID, "%s needs a handle that may write", function);
}

static int finish(const bess_db *db, int status)
{
    struct failure cause;
    failure_keep(&cause, status);
    int rc = db->port->calls->flush(db->port);
    return status ? failure_report(&cause) : rc;
}

/* A body may be run again, so it leaves `before` alone. */
struct pack_step {
    struct packing before, after;
};

static int pack(bess_db *db, void *arg)
{
    struct pack_step *packing = arg;
    packing->after = packing->before;
    or_unwind(db, compaction_pack(db, &packing->after));
    return BESS_OK;
}

static int pack_file(struct upkeep *upkeep, uint32_t arena)
{
    struct pack_step packing = {.before.scan = file_scan_start(arena)};
    int rc = BESS_OK;
    for (; !rc && packing.before.scan.page != NO_EXTENT; packing.before = packing.after) {
        rc = step(upkeep, pack, &packing);
        upkeep->done += extent_of(packing.after.scan.page) != extent_of(packing.before.scan.page);
    }
    return rc;
}

struct extent_step {
    uint32_t extent, arena;
};

static int read_arena(bess_db *db, void *arg)
{
    struct extent_step *at = arg;
    int rc;
    const struct map_page *map = page_read(db, at->extent * EXTENT_PAGES, &rc);
    or_unwind(db, rc);
    at->arena = map ? map->arena : 0;
    return BESS_OK;
}

static int pack_files(struct upkeep *upkeep)
{
    int rc = BESS_OK;
    for (struct extent_step at = {0}; !rc && at.extent < extent_of(upkeep->db->page_count); at.extent++) {
        rc = step(upkeep, read_arena, &at);
        if (!rc && at.arena == arena_page_in(at.extent * EXTENT_PAGES))
            rc = pack_file(upkeep, at.arena);
    }
    return rc;
}

static int wipe(bess_db *db, void *extent)
{
    or_unwind(db, compaction_wipe(db, *(const uint32_t *)extent));
    return BESS_OK;
}

static int release(bess_db *db, void *extent)
{
    or_unwind(db, compaction_release(db, *(const uint32_t *)extent));
    return BESS_OK;
}

static int for_each_extent(struct upkeep *upkeep, int (*body)(bess_db *db, void *extent))
{
    int rc = BESS_OK;
    for (uint32_t extent = 0, end = extent_of(upkeep->db->page_count); !rc && extent < end; extent++) {
        upkeep->done++;
        rc = step(upkeep, body, &extent);
    }
    return rc;
}

int bess_compact(bess_db *db, bess_progress *progress, void *arg)
{
    int rc = check_may_work(db, __func__);
    if (rc)
        return rc;
    struct upkeep upkeep = {db, {progress, arg}, 0, 3};
    rc = pack_files(&upkeep);
    if (!rc)
        rc = for_each_extent(&upkeep, wipe);
    if (!rc)
        rc = db->port->calls->truncate(db->port);
    if (!rc)
        rc = for_each_extent(&upkeep, release);
    return finish(db, rc);
}

struct move_step {
    const char *file, *area;
    uint32_t arena, map, next;
};

static void move_extent(bess_db *db, struct move_step *move)
{
    move->next = move->map;
    or_unwind(db, file_place_extent(db, move->arena, move->area, &move->next));
}

static void find_file(bess_db *db, struct move_step *move)
{
    or_unwind(db, file_find(db, move->file, false, &move->arena));
    if (!move->arena)
        attempt_unwind(db, fail(BESS_NOT_FOUND, "\"%s\" has no file \"%s\"", db->port->name, move->file));
}

/* The first extent shows that the area is there. */
static int begin_move(bess_db *db, void *arg)
{
    struct move_step *move = arg;
    find_file(db, move);
    move->map = map_page_of(move->arena);
    or_unwind(db, file_set_area(db, move->arena, move->area));
    move_extent(db, move);
    return BESS_OK;
}

/* Otherwise two moves could both succeed, and leave the file in an area that it does not name. */
static int go_on_moving(bess_db *db, void *arg)
{
    struct move_step *move = arg;
    int rc;
    const struct arena_page *arena = arena_read(db, move->arena, &rc);
    if (!arena)
        attempt_unwind(db, rc);
    const char *area = *arena->area ? arena->area : BESS_MAIN;
    if (strcmp(area, move->area) != 0)
        attempt_unwind(db,
                       fail(BESS_BUSY, "another program has since begun to move file \"%s\" to area \"%.*s\"",
                            move->file, AREA_NAME_MAX, area));
    move_extent(db, move);
    return BESS_OK;
}

/* A transaction that failed may have left extents in the old area, even one past the database's end. They
 * are in no file, and would keep that area in use for good. */
static int bring_back_stray(bess_db *db, void *arg)
{
    static const struct map_page blank;
    uint32_t *extent = arg;
    int rc;
    const struct header_page *header = page_read(db, HEADER_PAGE, &rc);
    if (!header)
        attempt_unwind(db, rc);
    *extent = max32(*extent, min32(header->extent_count, extent_of(db->page_count)));
    or_unwind(db, space_place(db, *extent, BESS_MAIN, &blank));
    return BESS_OK;
}

int bess_file_move(bess_db *db, const char *file, const char *area, bess_progress *progress, void *arg)
{
    int rc = check_may_work(db, __func__);
    if (!rc && (!file || !*file || strnlen(file, BESS_NAME_MAX + 1) > BESS_NAME_MAX))
        rc = fail(BESS_INVALID, "a file's name has 1 to %d bytes", BESS_NAME_MAX);
    if (!rc)
        rc = areas_check_name(area ? area : "");
    if (rc)
        return rc;
    struct upkeep upkeep = {db, {progress, arg}, 0, 1};
    struct move_step move = {.file = file, .area = area};
    rc = finish(db, step(&upkeep, begin_move, &move)); /* after a crash, the file must name the area */
    while (!rc && move.next != NO_EXTENT) {
        move.map = move.next;
        upkeep.done = extent_of(move.map) + 1;
        rc = step(&upkeep, go_on_moving, &move);
    }
    for (uint32_t extent = 0; !rc && extent <= extent_of(db->page_count); extent++)
        rc = step(&upkeep, bring_back_stray, &extent);
    return finish(db, rc);
}
