#include "client/dump/numbering.h"

#include "bess/base/checksum.h"
#include "bess/format/forward.h"
#include "client/map/pages.h"
#include "client/object/files.h"

/* The objects of one file and size class, or the forwards to one page. */
struct group_of_alike {
    uint64_t count, next_id;
};

struct meeting {
    uint64_t object, group;
};

static int meet(struct numbering *numbering, uint64_t object, uint64_t key)
{
    struct group_of_alike *group = map_enter(&numbering->groups, key, sizeof *group);
    if (!group)
        return fail_memory();
    group->count++;
    int rc = numbering->count++ % SEGMENT_SLOTS ? BESS_OK : numbering->progress(NULL, 0, 1);
    return rc ? rc : spill_append(&numbering->met, &(struct meeting){object, key}, sizeof(struct meeting));
}

int numbering_add_file(struct numbering *numbering, bess_db *db, uint32_t arena)
{
    for (struct file_scan scan = file_scan_start(arena);;) {
        uint64_t object;
        int rc = file_scan_next(db, &scan, TYPE_NONE, &object);
        const struct slotted_page *segment = rc || !object ? NULL : page_read(db, page_at(object), &rc);
        if (!segment)
            return rc;
        size_t size = min64(segment->slots[slot_index(object)].size, BESS_OBJECT_MAX);
        rc = meet(numbering, object, (uint64_t)arena * SIZE_CLASSES + size_class_of(size));
        if (rc)
            return rc;
    }
}

static int add_forwards(struct numbering *numbering, bess_db *db, uint32_t first)
{
    int rc = BESS_OK;
    for (uint32_t number = first + 1; !rc && number < first + EXTENT_PAGES; number++) {
        pages_unpin(db);
        const struct map_page *map = page_read(db, first, &rc);
        const struct forward_page *page =
            map && map->kinds[number - first] == PAGE_FORWARD ? page_read(db, number, &rc) : NULL;
        uint64_t key = page ? checksum(&page->database, sizeof page->database, page->segment) : 0;
        for (uint32_t i = 0; page && !rc && i < SEGMENT_SLOTS; i++)
            if (page->forwards[i].live)
                rc = meet(numbering, slot_offset(number, i), key);
    }
    return rc;
}

static uint64_t place_of_id(uint64_t object)
{
    return object / sizeof(struct slot) * sizeof(uint64_t);
}

/* Groups come in the order of their first members. */
static int give_ids(struct numbering *numbering)
{
    uint64_t unused_id = 1;
    for (uint64_t i = 0; i < numbering->count; i++) {
        struct meeting meeting;
        int rc = i % SEGMENT_SLOTS ? BESS_OK : numbering->progress(NULL, 0, 1);
        if (!rc)
            rc = spill_read(&numbering->met, i * sizeof meeting, &meeting, sizeof meeting);
        if (rc)
            return rc;
        struct group_of_alike *group = map_at(&numbering->groups, meeting.group);
        if (!group->next_id) {
            group->next_id = unused_id;
            unused_id += group->count;
        }
        uint64_t id = group->next_id++;
        rc = spill_write(&numbering->objects, id * sizeof id, &meeting.object, sizeof id);
        if (!rc)
            rc = spill_write(&numbering->ids, place_of_id(meeting.object), &id, sizeof id);
        if (rc)
            return rc;
    }
    return BESS_OK;
}

int numbering_finish(struct numbering *numbering, bess_db *db)
{
    int rc = BESS_OK;
    for (uint32_t map = 0; !rc && map != NO_EXTENT;) {
        rc = add_forwards(numbering, db, map);
        if (!rc)
            rc = file_next_extent(db, FIRST_ARENA_PAGE, &map);
    }
    if (!rc)
        rc = give_ids(numbering);
    spill_free(&numbering->met);
    return rc;
}

int numbering_object(struct numbering *numbering, uint64_t id, uint64_t *object)
{
    return spill_read(&numbering->objects, id * sizeof id, object, sizeof *object);
}

int numbering_id(struct numbering *numbering, uint64_t object, uint64_t *id)
{
    return spill_read(&numbering->ids, place_of_id(object), id, sizeof *id);
}

void numbering_free(struct numbering *numbering)
{
    map_free(&numbering->groups, sizeof(struct group_of_alike));
    spill_free(&numbering->met);
    spill_free(&numbering->objects);
    spill_free(&numbering->ids);
    numbering->count = 0;
}
