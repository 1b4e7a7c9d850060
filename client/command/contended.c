#include "client/command/contended.h"

#include "client/api/attempt.h"
#include "client/api/open.h"
#include "client/map/pages.h"
#include "client/object/layout.h"
#include "client/object/types.h"

/* The server knows nothing of types, so a reader looks them up. It takes no lock on a page of objects, and it
 * soon gives up on any other, because stat is most needed when something is stuck. */
enum { WAIT_MS = 500, FAILURES_MAX = 3 };

struct description {
    uint32_t page;
    enum page_kind kind;
    json_t *types;
};

static void add_once(json_t *names, const char *name)
{
    for (size_t i = 0; i < json_array_size(names); i++)
        if (!strcmp(json_string_value(json_array_get(names, i)), name))
            return;
    json_array_append_new(names, text_value(name));
}

static int describe(bess_db *db, void *arg)
{
    struct description *description = arg;
    uint64_t start = page_offset(description->page);
    json_array_clear(description->types);
    int rc;
    const struct slotted_page *segment = layout_segment(db, description->page, &description->kind, &rc);
    if (!rc && description->kind == PAGE_SLOTTED)
        segment = page_read(db, description->page, &rc);
    or_unwind(db, rc);
    for (uint32_t i = 0; segment && i < SEGMENT_SLOTS; i++) {
        const struct slot *slot = &segment->slots[i];
        bool is_here = slot_fills_cell(slot) && cell_offset(segment, i) < start + PAGE_BYTES &&
                       cell_offset(segment, i) + slot->size > start;
        if (slot->type == TYPE_NONE || (description->kind == PAGE_DATA && !is_here))
            continue;
        const struct stored_type *type;
        or_unwind(db, type_by_id(db, slot->type, &type));
        add_once(description->types, type->name);
    }
    return 0;
}

static const char *name_of_kind(uint32_t page, enum page_kind kind)
{
    switch (kind) {
    case PAGE_DATA:
        return "objects";
    case PAGE_SLOTTED:
        return "slots";
    case PAGE_INDEX:
        return "index";
    case PAGE_FORWARD:
        return "forwards";
    case PAGE_LARGE_TREE:
    case PAGE_LARGE_BYTES:
        return "large object";
    case PAGE_FREE:
        return "free";
    default:
        return page == CATALOG_PAGE ? "catalog" : "space";
    }
}

/* Returns whether the page could be described. `db` may be NULL. */
static bool add_page(json_t *rows, const wire_contended_page *page, bess_db *db)
{
    struct description description = {page->page, PAGE_FREE, json_array()};
    bool known = db && bess_run(db, 0, describe, &description) == BESS_OK;
    json_t *row = add_row(rows);
    put(row, "page", count_value(page->page));
    put(row, "for_page", count_value(page->page_callbacks));
    put(row, "for_object", count_value(page->object_callbacks));
    put(row, "kind", text_value(known ? name_of_kind(page->page, description.kind) : "unknown"));
    put(row, "types", description.types);
    return known;
}

int admin_gather_contended(struct admin *admin, const struct options *options, json_t *facts)
{
    wire_contended_page pages[WIRE_CONTENDED_MAX];
    wire_contended results = {.pages.pages_val = pages};
    int rc = admin_call(admin, WIRE_CONTENDED, RPC_VOID, RPC_BODY(wire_contended, &results));
    if (rc)
        return rc;
    struct options reading = *options;
    reading.log[0] = '\0';
    reading.wait_ms = min64(reading.wait_ms, WAIT_MS);
    reading.impatient = true;
    bess_db *db = NULL;
    if (results.pages.pages_len)
        (void)handle_start(system_disk(), &reading, BESS_READ_ONLY, &db);
    json_t *rows = json_array();
    for (uint32_t i = 0, failures = 0; i < results.pages.pages_len; i++)
        failures += !add_page(rows, &pages[i], failures < FAILURES_MAX ? db : NULL);
    put(facts, "contended", rows);
    (void)bess_close(db);
    return BESS_OK;
}
