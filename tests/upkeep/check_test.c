/* Damage to files, guests and retired types is found by the checker, and refused by the calls. */
#include "tests/command/plant.h"
#include "tests/upkeep/garden.h"

#include "client/map/pages.h"
#include "client/object/segments.h"

static struct site site;
static uint64_t guests[2], hosts[2];
static uint32_t arena;

static const bess_field field = {"x", 0, 4, BESS_KIND_SIGNED}, wider = {"x", 0, 8, BESS_KIND_SIGNED};
static const bess_type old_type = {"t", 4, &field, 1}, new_type = {"t", 8, &wider, 1};

/* A file of two extents, with two objects that have moved. */
static int fill(bess_db *db, void *unused)
{
    (void)unused;
    bess_file *file = bess_file_open(db, "file", BESS_CREATE);
    for (int i = 0; i < 2; i++) {
        void *ref = bess_new_in(file, &old_type, 4);
        bess_new_in(file, &bess_byte_type, BESS_OBJECT_MAX);
        guests[i] = guarded_offset(db, ref);
    }
    bess_migrate(db, &new_type, NULL, NULL);
    for (int i = 0; i < 2; i++) {
        struct cell cell;
        expect_ok(cell_find(db, guests[i], &cell));
        hosts[i] = cell.object;
    }
    arena = arena_page_in(map_page_of(page_at(guests[0])));
    return 0;
}

static struct slot *edit_slot(uint64_t object)
{
    return &edit_segment(&site, page_at(object))->slots[slot_index(object)];
}

static uint32_t guest_points_between_cells(void)
{
    edit_slot(guests[0])->data += 16;
    return page_at(guests[0]);
}

static uint32_t guest_points_outside(void)
{
    edit_slot(guests[0])->data += UINT64_C(1) << 36;
    return page_at(guests[0]);
}

static uint32_t two_guests_share_a_host(void)
{
    edit_slot(guests[1])->data = edit_slot(guests[0])->data;
    return page_at(guests[1]);
}

static uint32_t host_has_another_size(void)
{
    edit_slot(hosts[0])->size = 24;
    return page_at(guests[0]);
}

static uint32_t host_has_no_guest(void)
{
    expect_ok(slot_free(site.db, guests[0]));
    return page_at(hosts[0]);
}

static uint32_t host_can_be_followed(void)
{
    edit_slot(hosts[0])->data = edit_slot(guests[0])->data;
    return page_at(hosts[0]);
}

static uint32_t wrong_away_count(void)
{
    edit_segment(&site, page_at(guests[0]))->away_count--;
    return page_at(guests[0]);
}

static uint32_t object_of_a_retired_type(void)
{
    edit_slot(guests[0])->type = edit_slot(hosts[0])->type = TYPE_FIRST_STORED;
    return page_at(guests[0]);
}

static uint32_t map_missed_the_migration(void)
{
    edit_map(&site, arena)->migrated = 0;
    return map_page_of(arena);
}

static uint32_t extents_loop(void)
{
    edit_map(&site, arena + EXTENT_PAGES)->next_extent = map_page_of(arena);
    return map_page_of(arena) + EXTENT_PAGES;
}

static uint32_t extents_end_early(void)
{
    edit_map(&site, arena)->next_extent = 0;
    return arena;
}

static uint32_t extent_is_on_no_list(void)
{
    edit_map(&site, arena)->next_extent = 0;
    ((struct arena_page *)edit_page(&site, arena))->last_extent = map_page_of(arena);
    return map_page_of(arena) + EXTENT_PAGES;
}

static uint32_t file_has_another_name(void)
{
    ((struct arena_page *)edit_page(&site, arena))->name[0] = 'm';
    return arena;
}

static uint32_t name_has_no_end(void)
{
    memset(((struct arena_page *)edit_page(&site, arena))->name, 'x', BESS_NAME_MAX + 1);
    return arena;
}

static uint32_t segment_names_another_file(void)
{
    edit_segment(&site, page_at(hosts[0]))->arena = FIRST_ARENA_PAGE;
    return page_at(hosts[0]);
}

static const struct {
    uint32_t (*plant)(void);
    const char *words;
    bool stops_calls;
} damages[] = {
    {guest_points_between_cells, "is away, but has no host", true},
    {guest_points_outside, "is away, but has no host", true},
    {two_guests_share_a_host, "is away, but has no host of its own", true},
    {host_has_another_size, "is away, but has no host", true},
    {host_has_no_guest, "is the host of no object", false},
    {host_can_be_followed, "is a host, but does not look free", false},
    {wrong_away_count, "slots that are away, but has", false},
    {object_of_a_retired_type, "had before a migration", false},
    {map_missed_the_migration, "does not know of the last migration", false},
    {extents_loop, "the next extent of its file cannot be", true},
    {extents_end_early, "its extents end at", false},
    {extent_is_on_no_list, "missing from those of its file", false},
    {file_has_another_name, "the catalog does not list this file", true},
    {name_has_no_end, "no proper name", true},
    {segment_names_another_file, "does not name the arena", false},
};

static uint32_t planted_page;

static int plant(bess_db *db, void *number)
{
    site.db = db;
    planted_page = damages[*(int *)number].plant();
    log_edits(db);
    return 0;
}

static int delete_all(bess_db *db, void *unused)
{
    (void)unused;
    bess_cursor *cursor = bess_file_scan(bess_file_open(db, "file", 0), NULL);
    for (void *ref; (ref = bess_cursor_next(cursor, NULL, NULL));)
        bess_delete(db, ref);
    return 0;
}

START_TEST(planted_damage_is_found)
{
    bess_db *db = open_or_create("db");
    expect_ok(bess_run(db, 0, fill, NULL));
    expect_sound(db);
    expect_ok(bess_run(db, 0, plant, &_i));
    expect_finding(findings_of(db), "damage", planted_page, damages[_i].words);
    int rc = bess_run(db, 0, delete_all, NULL);
    require(rc == BESS_CORRUPT || (!rc && !damages[_i].stops_calls));
    expect_ok(bess_close(db));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, planted_damage_is_found, 0, COUNT_OF(damages));
}
