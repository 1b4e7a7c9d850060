/* bess_migrate. It is part of the program's transaction, which makes it atomic. */
#include "client/api/attempt.h"

#include "client/map/changes.h"
#include "client/map/ranges.h"
#include "client/map/twins.h"
#include "client/object/conversion.h"
#include "client/object/files.h"
#include "client/object/moves.h"

/* All of it is scratch memory, for the converter may do anything: unwind, or make the handle forget its
 * types. */
struct migration {
    bess_db *db;
    bess_converter *convert;
    void *arg;
    const struct stored_type *from, *to;
    bess_type described; /* `from`, for the converter */
    struct conversion conversion;
    uint8_t *unlisted; /* NULL if there are no such bytes, or the converter answers for them */
    uint8_t *before, *after;
};

static void *scratch(bess_db *db, size_t size)
{
    void *memory = bess_scratch(db, size);
    invariant(memory);
    return memory;
}

/* The copy has no bits for its links. */
static struct stored_type *copy_type(bess_db *db, const struct stored_type *type)
{
    size_t size = sizeof *type + type->field_count * sizeof *type->fields;
    struct stored_type *copy = memcpy(scratch(db, size), type, size);
    copy->links = NULL;
    return copy;
}

static bess_type describe(bess_db *db, const struct stored_type *type)
{
    bess_field *fields = scratch(db, type->field_count * sizeof *fields);
    for (uint32_t i = 0; i < type->field_count; i++) {
        const struct stored_field *field = &type->fields[i];
        fields[i] = (bess_field){field->name, field->offset, field->size, field->kind};
    }
    return (bess_type){type->name, type->size, fields, type->field_count};
}

static void plan(struct migration *migration, const struct stored_type *to)
{
    bess_db *db = migration->db;
    const struct stored_type *from = migration->from;
    migration->described = describe(db, from);
    migration->conversion.carries = scratch(db, from->field_count * sizeof(struct carry));
    or_unwind(db, conversion_plan(&migration->conversion, from, to, !migration->convert));
    uint8_t *mask = scratch(db, from->size);
    migration->unlisted = !migration->convert && conversion_find_unlisted(from, mask) ? mask : NULL;
    migration->before = scratch(db, BESS_OBJECT_MAX);
    migration->after = scratch(db, BESS_OBJECT_MAX);
}

static void convert_element(const struct migration *migration, const uint8_t *before, uint8_t *after)
{
    for (uint32_t at = 0; migration->unlisted && at < migration->from->size; at++)
        if (migration->unlisted[at] && before[at])
            attempt_unwind(
                migration->db,
                fail(BESS_TYPE_MISMATCH,
                     "byte %u of %s is in use, but in none of its stored fields, and would be lost; give "
                     "bess_migrate a function that carries it",
                     at, migration->from->name));
    conversion_apply(&migration->conversion, before, after);
    int status = migration->convert
                     ? migration->convert(migration->db, &migration->described, before, after, migration->arg)
                     : BESS_OK;
    or_unwind(migration->db, status);
}

static struct slot slot_of(bess_db *db, uint64_t object)
{
    struct referent found;
    or_unwind(db, changes_begin_call(db));
    or_unwind(db, object_find(db, object, &found));
    return found.slot ? *found.slot : (struct slot){0};
}

static void convert_object(const struct migration *migration, uint64_t object)
{
    bess_db *db = migration->db;
    struct slot slot = slot_of(db, object);
    size_t from_size = migration->from->size, to_size = migration->to->size, count = slot.size / from_size;
    struct cell cell;
    or_unwind(db, object_check_size(migration->to, count));
    or_unwind(db, cell_edit(db, object, &cell));
    or_unwind(db, range_get(db, (struct range){cell.data, slot.size}, migration->before));
    memset(migration->after, 0, count * to_size);
    for (size_t i = 0; i < count; i++)
        convert_element(migration, migration->before + i * from_size, migration->after + i * to_size);
    struct slot now = slot_of(db, object);
    if (now.type != slot.type || now.size != slot.size || now.reuse != slot.reuse)
        attempt_unwind(db, fail(BESS_INVALID, "a converter may not delete or resize the %s that it converts",
                                migration->from->name));
    or_unwind(db, object_rewrite(db, object, migration->to->id, migration->after, count * to_size));
}

static uint64_t convert_all(const struct migration *migration)
{
    bess_db *db = migration->db;
    struct file_scan scan = file_scan_start(0);
    for (uint64_t count = 0, object;; count++) {
        or_unwind(db, file_scan_next(db, &scan, migration->from->id, &object));
        if (!object)
            return count;
        convert_object(migration, object);
    }
}

static void free_type(void *type, int status)
{
    (void)status;
    type_free(type);
}

/* Leaves `from` NULL if there is nothing to do. */
static const struct stored_type *compare(struct migration *migration, const bess_type *type)
{
    bess_db *db = migration->db;
    struct stored_type *wanted;
    or_unwind(db, type ? type_from_program(type, &wanted) : fail(BESS_INVALID, "the type is NULL"));
    bess_defer(db, free_type, wanted);
    const struct stored_type *stored;
    or_unwind(db, type_by_name(db, wanted->name, &stored));
    int rc = stored ? type_compare(stored, wanted) : BESS_OK;
    if (rc && stored->id < TYPE_FIRST_STORED)
        attempt_unwind(db, rc);
    migration->from = rc ? copy_type(db, stored) : NULL;
    return wanted;
}

/* An old program that asks for its own layout when it starts would drop all that newer ones have added. */
static void refuse_going_back(bess_db *db, const struct stored_type *present,
                              const struct stored_type *wanted)
{
    for (uint32_t id = TYPE_FIRST_STORED; id < present->id; id++, pages_unpin(db)) {
        const struct stored_type *earlier;
        or_unwind(db, type_by_id(db, id, &earlier));
        if (strcmp(earlier->name, wanted->name) != 0 || type_compare(earlier, wanted))
            continue;
        int rc = type_compare(present, wanted);
        attempt_unwind(
            db, fail_while(rc, "%s has been migrated from this layout, and going back takes a converter",
                           wanted->name));
    }
}

static uint32_t current_id(bess_db *db, const bess_type *type)
{
    const struct stored_type *stored;
    or_unwind(db, type_resolve(db, type, false, &stored));
    return stored ? stored->id : TYPE_NONE;
}

uint64_t bess_migrate(bess_db *db, const bess_type *type, bess_converter *convert, void *arg)
{
    if (!call_begin(db, __func__))
        return 0;
    struct migration migration = {.db = db, .convert = convert, .arg = arg};
    const struct stored_type *wanted = compare(&migration, type);
    if (!migration.from) {
        (void)current_id(db, type); /* the handle now goes by this layout */
        return 0;
    }
    or_unwind(db, check_writable(db));
    if (!convert)
        refuse_going_back(db, migration.from, wanted);
    plan(&migration, wanted);
    struct stored_type *to = copy_type(db, wanted);
    migration.to = to;
    or_unwind(db, type_replace(db, wanted, &to->id));
    (void)current_id(db, type);
    uint64_t count = convert_all(&migration);
    if (current_id(db, type) != to->id)
        attempt_unwind(db, fail(BESS_INVALID, "a converter may not migrate %s again", to->name));
    scratch_free(migration.before);
    scratch_free(migration.after);
    return count;
}
