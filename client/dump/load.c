/* Storing a plan. The public calls may unwind, so all that is held is in the loader. */
#include "client/dump/load.h"

#include "bess/base/checksum.h"
#include "bess/base/memory.h"
#include "client/api/attempt.h"
#include "client/dump/format.h"
#include "client/dump/plan.h"
#include "client/map/changes.h"
#include "client/object/catalog.h"
#include "client/object/files.h"
#include "client/object/layout.h"

#include <inttypes.h>

struct binding {
    uint64_t id, object; /* both 0 in a free place */
    uint64_t type;
};

struct loader {
    bess_db *db;
    struct plan *plan;
    bess_progress *progress;
    uint64_t done, total;
    uint64_t shape_count, capacity;
    struct spill bindings; /* a hash table of `capacity`, by id */
    struct spill rehearsed;
    const void *doomed; /* stands for all that has been deleted, and is deleted last */
    bess_field fields[FIELD_COUNT_MAX];
    uint8_t data[BESS_OBJECT_MAX];
};

static int expect_empty(bess_db *db, void *unused)
{
    (void)unused;
    uint64_t object;
    struct file_scan scan = file_scan_start(0);
    or_unwind(db, file_scan_next(db, &scan, TYPE_NONE, &object));

    /* Once there has been a forward or a file, the catalog lists its page. */
    struct tree_cursor cursor;
    tree_cursor_start(&cursor, CATALOG_PAGE, (struct key){NULL, 0}, (struct key){NULL, 0}, false);
    or_unwind(db, tree_cursor_next(db, &cursor));
    bool holds = object || !cursor.ended;
    for (uint32_t page = FIXED_PAGES; !holds && in_database(db, page_offset(page)); page++) {
        enum page_kind kind;
        pages_unpin(db);
        or_unwind(db, layout_kind(db, page, &kind));
        holds = kind == PAGE_FORWARD; /* but not a full one */
    }
    return holds ? fail(BESS_INVALID, "\"%s\" is not empty; load into a new database", db->port->name)
                 : BESS_OK;
}

int load_expect_empty(bess_db *db)
{
    return bess_run(db, BESS_READ_ONLY, expect_empty, NULL);
}

/* Begins a call of the library, too. */
static int advance(struct loader *loader, uint64_t work)
{
    loader->done += work;
    int rc = loader->progress(NULL, loader->done, loader->total);
    return rc ? rc : changes_begin_call(loader->db);
}

/* The id's binding, or a blank one where it belongs. Ids that count up never meet, and lie side by side. */
static int look_up(struct loader *loader, uint64_t id, struct binding *binding, uint64_t *at)
{
    uint64_t stride = checksum(&id, sizeof id, 0) | 1;
    for (uint64_t place = id;; place += stride) {
        *at = (place & (loader->capacity - 1)) * sizeof *binding;
        int rc = spill_read(&loader->bindings, *at, binding, sizeof *binding);
        if (rc || !binding->id || binding->id == id)
            return rc;
    }
}

static struct stored_type *layout_of(const struct loader *loader, uint64_t type)
{
    return ((const struct plan_type *)map_at(&loader->plan->types, type))->layout;
}

/* Sets the layout's number too. */
static int store_type(struct loader *loader, struct stored_type *layout)
{
    for (uint32_t i = 0; i < layout->field_count; i++) {
        const struct stored_field *field = &layout->fields[i];
        loader->fields[i] = (bess_field){field->name, field->offset, field->size, field->kind};
    }
    const struct stored_type *stored = NULL;
    bess_type described = {layout->name, layout->size, loader->fields, layout->field_count};
    int rc = type_resolve(loader->db, &described, true, &stored);
    layout->id = stored ? stored->id : TYPE_NONE;
    return rc ? rc : advance(loader, 0);
}

static int store_names(struct loader *loader)
{
    int rc = BESS_OK;
    for (uint32_t i = 0; !rc && i < loader->plan->types.count; i++)
        rc = store_type(loader, layout_of(loader, i));
    for (size_t i = 0; !rc && i < json_array_size(loader->plan->files); i++) {
        bess_file_open(loader->db, json_string_value(json_array_get(loader->plan->files, i)), BESS_CREATE);
        rc = advance(loader, 0);
    }
    return rc;
}

static int create(struct loader *loader, uint64_t number, struct shape *shape, uint64_t *object)
{
    bess_db *db = loader->db;
    int rc = advance(loader, sizeof *shape);
    if (!rc)
        rc = spill_read(&loader->plan->shapes, number * sizeof *shape, shape, sizeof *shape);
    if (rc)
        return rc;
    if (shape->type != FORWARD_TYPE) {
        struct wish wish = {0};
        rc = file_find(db, json_string_value(json_array_get(loader->plan->files, shape->file)), false,
                       &wish.arena);
        return rc ? rc : object_new(db, wish, layout_of(loader, shape->type), shape->count, object);
    }
    if (shape->target.database == db->port->database)
        return fail_on_line(
            fail(BESS_INVALID, "a forward cannot lead into its own database; load into another"),
            shape->line);
    return forward_make(db, shape->target, object);
}

static int note_all_objects(struct loader *loader)
{
    for (struct file_scan scan = file_scan_start(0);;) {
        uint64_t object = 0;
        int rc = advance(loader, 0);
        if (!rc)
            rc = file_scan_next(loader->db, &scan, TYPE_NONE, &object);
        if (!rc && object)
            rc = spill_append(&loader->rehearsed, &object, sizeof object);
        if (rc || !object)
            return rc;
    }
}

/* New pages of slots come from wherever there is a hole. So all is made once, blank, and deleted from the
 * last slot to the first, which leaves those pages as spares in ascending order. Made again, the objects are
 * then met by cursors, and by the next dump, in the order that they came in. */
static int rehearse(struct loader *loader)
{
    int rc = BESS_OK;
    uint64_t object = 0;
    for (uint64_t i = 0; !rc && i < loader->shape_count; i++) {
        struct shape shape;
        rc = create(loader, i, &shape, &object);
        if (!rc && shape.type == FORWARD_TYPE)
            rc = spill_append(&loader->rehearsed, &object, sizeof object);
    }
    if (!rc)
        rc = note_all_objects(loader);
    for (uint64_t end = loader->rehearsed.size; !rc && end; end -= sizeof object) {
        rc = advance(loader, sizeof(struct shape));
        if (!rc)
            rc = spill_read(&loader->rehearsed, end - sizeof object, &object, sizeof object);
        if (!rc)
            bess_delete(loader->db, guarded_at(loader->db, object));
    }
    spill_free(&loader->rehearsed);
    return rc;
}

static int create_and_bind(struct loader *loader, uint64_t number)
{
    struct shape shape = {0};
    struct binding binding = {0};
    uint64_t object = 0, at = 0;
    int rc = create(loader, number, &shape, &object);
    if (!rc)
        rc = look_up(loader, shape.id, &binding, &at);
    if (!rc && binding.id)
        rc = fail_on_line(
            fail(BESS_INVALID, "an earlier record has the id %" PRIu64 " too; give each its own", shape.id),
            shape.line);
    binding = (struct binding){shape.id, object, shape.type};
    return rc ? rc : spill_write(&loader->bindings, at, &binding, sizeof binding);
}

static int find(struct loader *loader, uint64_t id, struct binding *binding)
{
    int rc = look_up(loader, id, binding, &(uint64_t){0});
    if (rc || binding->id)
        return rc;
    return fail(BESS_INVALID, "no object has the id %" PRIu64 "; add it, or lead elsewhere", id);
}

static int resolve(struct loader *loader, uint64_t id, const void **ref)
{
    if (id == DELETED_ID && !loader->doomed)
        loader->doomed = bess_new_array(loader->db, &bess_byte_type, 0);
    *ref = id ? loader->doomed : NULL;
    if (!id || id == DELETED_ID)
        return BESS_OK;
    struct binding binding = {0};
    int rc = find(loader, id, &binding);
    *ref = guarded_at(loader->db, binding.object);
    return rc;
}

/* A step starts at an element, and may have lost the zeros at the top of its last id. */
static int resolve_links(struct loader *loader, const struct stored_type *layout, uint32_t *size)
{
    while (*size % WORD_BYTES)
        loader->data[(*size)++] = 0;
    for (uint32_t at = 0; at < *size; at += WORD_BYTES) {
        if (!type_has_link_at(layout, at % layout->size))
            continue;
        const void *ref;
        int rc = resolve(loader, load64(loader->data + at), &ref);
        if (rc)
            return rc;
        store64(loader->data + at, (uintptr_t)ref);
    }
    return BESS_OK;
}

static int store_data(struct loader *loader, struct step step)
{
    bess_db *db = loader->db;
    struct binding binding = {0};
    int rc = find(loader, step.id, &binding);
    if (rc)
        return rc;
    const struct stored_type *layout = layout_of(loader, binding.type);
    const void *ref = guarded_at(db, binding.object);
    if (type_is_large(layout)) {
        bess_large_truncate(db, ref, step.at);
        bess_large_append(db, ref, loader->data, step.size);
        return BESS_OK;
    }
    struct referent found = {0};
    rc = layout->has_links ? resolve_links(loader, layout, &step.size) : BESS_OK;
    if (!rc)
        rc = object_expect(db, binding.object, &found);
    if (found.slot)
        memcpy(bess_write(db, (const void *)(found.slot->data + step.at), step.size), loader->data,
               step.size);
    return rc;
}

static int store_entry(struct loader *loader, struct step step, const void *ref)
{
    const char *name = (const char *)loader->data;
    size_t skip = strlen(name) + 1;
    bess_index *index = bess_index_open(loader->db, name, 0);
    if (!index)
        return fail(BESS_INVALID, "there is no index \"%s\"; its record must come before this one", name);
    if (bess_index_get(index, name + skip, step.size - skip))
        return fail(BESS_INVALID, "index \"%s\" has this key already; remove one of the entries", name);
    bess_index_put(index, name + skip, step.size - skip, ref);
    return BESS_OK;
}

static int store_step(struct loader *loader, struct step step)
{
    if (step.kind == STEP_DATA)
        return store_data(loader, step);
    const void *ref;
    int rc = resolve(loader, step.id, &ref);
    if (rc || step.kind == STEP_ENTRY)
        return rc ? rc : store_entry(loader, step, ref);
    bess_db *db = loader->db;
    const char *name = (const char *)loader->data;
    bool root = step.kind == STEP_ROOT;
    if (root ? bess_root(db, name, NULL) != NULL : bess_index_open(db, name, 0) != NULL)
        return fail(BESS_INVALID, "there is %s \"%s\" already; remove this record, or rename it",
                    root ? "a root" : "an index", name);
    if (root)
        bess_set_root(db, name, ref);
    else
        bess_index_open(db, name, BESS_CREATE);
    return BESS_OK;
}

static int store_steps(struct loader *loader)
{
    struct spill *steps = &loader->plan->steps;
    struct step step = {0};
    int rc = BESS_OK;
    for (uint64_t at = 0; !rc && at < steps->size; at += sizeof step + step.size) {
        rc = spill_read(steps, at, &step, sizeof step);
        if (!rc)
            rc = spill_read(steps, at + sizeof step, loader->data, step.size);
        if (!rc)
            rc = advance(loader, sizeof step + step.size);
        if (!rc)
            rc = store_step(loader, step);
    }
    return rc == BESS_INVALID ? fail_on_line(rc, step.line) : rc;
}

static int store_all(bess_db *db, void *arg)
{
    struct loader *loader = arg;
    spill_free(&loader->bindings);
    spill_free(&loader->rehearsed);
    loader->done = 0;
    loader->doomed = NULL;
    or_unwind(db, expect_empty(db, NULL));
    or_unwind(db, store_names(loader));
    or_unwind(db, rehearse(loader));
    for (uint64_t i = 0; i < loader->shape_count; i++)
        or_unwind(db, create_and_bind(loader, i));
    or_unwind(db, store_steps(loader));
    bess_delete(db, loader->doomed);
    return loader->progress(NULL, loader->total, loader->total);
}

int load_plan(bess_db *db, struct plan *plan, bess_progress *progress)
{
    struct loader *loader = memory_new(struct loader);
    if (!loader)
        return fail_memory();
    loader->db = db;
    loader->plan = plan;
    loader->progress = progress;
    loader->shape_count = plan->shapes.size / sizeof(struct shape);
    loader->capacity = UINT64_C(4) << highest_bit(loader->shape_count | 1);
    loader->total = 3 * plan->shapes.size + plan->steps.size + 1; /* each is made, deleted and made */
    int rc = bess_run(db, 0, store_all, loader);
    spill_free(&loader->bindings);
    spill_free(&loader->rehearsed);
    memory_delete(loader);
    return rc;
}
