#include "tests/command/plant.h"

#include "client/map/changes.h"
#include "client/map/twins.h"

static const void *read_page(bess_db *db, uint32_t page)
{
    int rc;
    const void *bytes = page_read(db, page, &rc);
    expect_ok(rc);
    return bytes;
}

static uint32_t child_of(bess_db *db, uint32_t page, uint32_t index)
{
    const struct tree_page *node = read_page(db, page);
    require(node->level > 0 && index < node->count);
    return (uint32_t)tree_page_value(node, index);
}

void find_site(bess_db *db, struct site *site)
{
    BESS_REF(item) first = bess_root(db, "first", &item_type);
    *site = (struct site){.db = db, .first = guarded_offset(db, first)};
    site->blobs = guarded_offset(db, bess_root(db, "blobs", NULL));
    site->full = page_at(site->first);
    site->data = page_at(guarded_offset(db, *first));
    expect_ok(catalog_find_index(db, "items", false, &site->root));
    site->branch = child_of(db, site->root, 0);
    site->leaves[0] = child_of(db, site->branch, 0);
    site->leaves[1] = child_of(db, site->branch, 1);

    const struct arena_page *arena = read_page(db, FIRST_ARENA_PAGE);
    site->spare = arena->spares;
    for (size_t i = 0; i < BUDDY_ORDERS; i++)
        site->listed_map = max32(site->listed_map, arena->extents[i]);
    site->partial = arena->segments[size_class_of(sizeof(item))];
    const struct map_page *map = read_page(db, site->listed_map);
    site->free_page = site->listed_map + bits_find(map->buddy.used, 0, EXTENT_PAGES, false);
    require(site->spare && site->partial && site->listed_map && !counter(db, "relocated"));
}

void *edit_page(const struct site *site, uint32_t page)
{
    int rc;
    void *bytes = page_edit(site->db, page, &rc);
    expect_ok(rc);
    return bytes;
}

struct map_page *edit_map(const struct site *site, uint32_t page)
{
    return edit_page(site, map_page_of(page));
}

struct slotted_page *edit_segment(const struct site *site, uint32_t page)
{
    return edit_page(site, page);
}

void log_edits(bess_db *db)
{
    expect_ok(changes_log(db));
    db->suspects.count = 0;
}

struct planting {
    const struct damage *damage;
    uint32_t page;
};

static int plant(bess_db *db, void *arg)
{
    struct planting *planting = arg;
    struct site site;
    find_site(db, &site);
    planting->page = planting->damage->plant(&site);
    log_edits(db);
    return 0;
}

void expect_damage_found(const struct damage *damage)
{
    bess_db *db = open_or_create("db");
    struct planting planting = {damage, 0};
    expect_ok(bess_run(db, BESS_LAZY, sample_fill, NULL));
    expect_ok(bess_run(db, BESS_LAZY, plant, &planting));
    expect_ok(bess_close(db));

    bess_db *handles[] = {open_or_create("db"), open_or_create("db")};
    for (size_t i = 0; i < 2; i++) {
        const struct findings *findings = findings_of(handles[i]);
        expect_finding(findings, "damage", planting.page, damage->words);
        expect_status(findings->status, BESS_CORRUPT);
        expect_message("on page ");
        ck_assert_msg(!damage->findings || findings->totals.damage == damage->findings,
                      "wrong number of findings for \"%s\":\n%.1500s", damage->words, findings->text);
        expect_ok(bess_close(handles[i]));
    }
}
