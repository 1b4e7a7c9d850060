/* The public calls on objects, roots and declared ranges. */
#include "client/api/references.h"

#include "client/map/ranges.h"
#include "client/map/twins.h"
#include "client/object/catalog.h"
#include "client/object/large.h"
#include "client/object/layout.h"
#include "client/object/moves.h"

static struct referent referent_of(bess_db *db, const void *ref)
{
    struct referent found;
    or_unwind(db, object_expect(db, guarded_offset(db, ref), &found));
    return found;
}

void *call_create(bess_db *db, struct wish wish, const bess_type *type, size_t count)
{
    or_unwind(db, check_writable(db));
    if (!type)
        attempt_unwind(db, fail(BESS_INVALID, "the type is NULL"));
    const struct stored_type *stored;
    or_unwind(db, type_resolve_at(db, wish.arena, type, true, &stored));
    uint64_t object;
    or_unwind(db, object_new(db, wish, stored, count, &object));
    return guarded_at(db, object);
}

void *bess_new(bess_db *db, const bess_type *type)
{
    return call_begin(db, __func__) ? call_create(db, (struct wish){FIRST_ARENA_PAGE, 0}, type, 1) : NULL;
}

void *bess_new_array(bess_db *db, const bess_type *type, size_t count)
{
    return call_begin(db, __func__) ? call_create(db, (struct wish){FIRST_ARENA_PAGE, 0}, type, count) : NULL;
}

void *bess_new_near(bess_db *db, const void *ref, const bess_type *type, size_t count)
{
    if (!call_begin(db, __func__))
        return NULL;
    struct destination found = call_object(db, ref);
    struct cell cell;
    or_unwind(db, cell_find(found.db, found.object, &cell));
    return call_create(found.db, (struct wish){destination_arena(found), page_at(cell.object)}, type, count);
}

void bess_resize(bess_db *db, const void *ref, size_t count)
{
    if (!call_begin(db, __func__))
        return;
    struct destination found = call_object(db, ref);
    const struct stored_type *type;
    or_unwind(db, check_writable(found.db));
    or_unwind(db, type_by_id(found.db, found.slot->type, &type));
    or_unwind(db, object_check_size(type, count));
    or_unwind(db, object_resize(found.db, found.object, count * type->size));
}

void bess_delete(bess_db *db, const void *ref)
{
    if (!call_begin(db, __func__) || !ref)
        return;
    db = call_member(db, ref);
    uint64_t object = guarded_offset(db, ref);
    struct referent found = referent_of(db, ref);
    bool is_large = found.slot && found.slot->type == TYPE_LARGE;
    if ((found.slot && found.slot->named) || (found.forward && found.forward->named))
        or_unwind(db, root_forget(db, object));
    if (is_large)
        or_unwind(db, large_free(db, object));
    or_unwind(db, found.forward ? forward_delete(db, object) : object_delete(db, object));
}

size_t bess_count(bess_db *db, const void *ref)
{
    if (!call_begin(db, __func__))
        return 0;
    struct destination found = call_object(db, ref);
    const struct stored_type *type;
    or_unwind(db, type_by_id(found.db, found.slot->type, &type));
    return found.slot->size / type->size;
}

void *bess_root(bess_db *db, const char *name, const bess_type *type)
{
    if (!call_begin(db, __func__))
        return NULL;
    char copy[BESS_NAME_MAX + 1];
    call_copy_name(db, name, copy);
    uint64_t object;
    or_unwind(db, root_get(db, copy, &object));
    if (!object) {
        const struct stored_type *stored;
        if (type)
            or_unwind(db, type_resolve_at(db, CATALOG_PAGE, type, false, &stored));
        return NULL;
    }
    void *ref = call_reference(db, object);
    if (!type) { /* a forward's target need not be attached for this */
        referent_of(db, ref);
        return ref;
    }
    struct destination found = call_follow(db, ref);
    if (found.slot)
        call_check_type(found, type, "root", copy);
    return ref;
}

void bess_set_root(bess_db *db, const char *name, const void *ref)
{
    if (!call_begin(db, __func__))
        return;
    char copy[BESS_NAME_MAX + 1];
    call_copy_name(db, name, copy);
    or_unwind(db, check_writable(db));
    if (ref)
        referent_of(db, ref);
    or_unwind(db, root_set(db, copy, ref ? guarded_offset(db, ref) : 0));
}

/* The address may be a plain data pointer, or one that an earlier declaration returned. */
static int find_data(bess_db *db, const void *data, uint64_t *offset)
{
    *offset = guarded_offset(db, data);
    char place[PLACE_MAX];
    if (*offset + GRAVEYARD_BYTES < GRAVEYARD_BYTES)
        return fail(BESS_INVALID, "the address is in a deleted object, at %s",
                    layout_describe_grave(db, *offset + GRAVEYARD_BYTES, place));
    if (!in_database(db, *offset))
        *offset = (uintptr_t)data - (uintptr_t)open_at(db, 0);
    return in_database(db, *offset) ? BESS_OK
                                    : fail(BESS_INVALID, "%p is not in this handle's database", data);
}

static void *declare(bess_db *db, const void *data, size_t size, enum lock_mode mode, const char *function)
{
    if (!call_begin(db, function))
        return NULL;
    db = call_member(db, data);
    uint64_t offset;
    struct range object = {0};
    void *address = (void *)(uintptr_t)data;
    int rc = find_data(db, data, &offset);
    if (!rc) /* the wait for it overlaps those for its segment */
        __builtin_prefetch(open_at(db, offset));
    if (!rc && size)
        rc = layout_check_range(db, (struct range){offset, size}, &object);
    char place[PLACE_MAX];
    if (!rc && mode == LOCK_EXCLUSIVE && db->read_only)
        rc = fail(BESS_INVALID, "cannot change %s in a read-only transaction",
                  layout_describe(db, offset, place));
    if (!rc && size)
        rc = range_declare(db, (struct range){offset, size}, object, mode, &address);
    if (rc)
        attempt_unwind(db, fail_while(rc, "%s", function));
    return address;
}

const void *bess_read(bess_db *db, const void *data, size_t size)
{
    return declare(db, data, size, LOCK_SHARED, __func__);
}

void *bess_write(bess_db *db, const void *data, size_t size)
{
    return declare(db, data, size, LOCK_EXCLUSIVE, __func__);
}
