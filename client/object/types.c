#include "client/object/types.h"

#include "bess/format/large.h"
#include "client/map/changes.h"
#include "client/map/twins.h"
#include "client/object/catalog.h"
#include "client/object/layout.h"
#include "client/object/space.h"

static const bess_field ref_fields[] = {{"ref", 0, sizeof(void *), BESS_KIND_LINK}};

const bess_type bess_byte_type = {"bess_byte", 1, NULL, 0};
const bess_type bess_ref_type = {"bess_ref", sizeof(void *), ref_fields, 1};
const bess_type bess_large_type = {"bess_large", sizeof(struct large_object), NULL, 0};

const bess_type *type_builtin(uint32_t id)
{
    static const bess_type *const builtins[TYPE_FIRST_STORED] = {
        [TYPE_BYTE] = &bess_byte_type, [TYPE_REF] = &bess_ref_type, [TYPE_LARGE] = &bess_large_type};
    return id < TYPE_FIRST_STORED ? builtins[id] : NULL;
}

static uint32_t builtin_named(const char *name)
{
    for (uint32_t id = 0; id < TYPE_FIRST_STORED; id++)
        if (type_builtin(id) && !strcmp(name, type_builtin(id)->name))
            return id;
    return TYPE_NONE;
}

/* Part 0 is the type itself, and part n its nth field. */
static struct key part_key(struct catalog_key *buffer, uint32_t id, uint32_t part, const char *name)
{
    return catalog_key(buffer, CATALOG_TYPE, (uint64_t)id << 16 | part, 4, name);
}

bool type_decode(uint64_t value, uint32_t *size, uint32_t *field_count)
{
    *size = (uint32_t)value;
    *field_count = (uint32_t)(value >> 32);
    return *size && *size <= BESS_OBJECT_MAX && *field_count <= FIELD_COUNT_MAX;
}

void field_decode(uint64_t value, struct stored_field *field)
{
    field->offset = value & 0xffffff;
    field->size = value >> 24 & 0xffffff;
    field->kind = (int)(value >> 48);
}

static int read_part(bess_db *db, struct tree_cursor *cursor, char name[BESS_NAME_MAX + 1], uint64_t *value)
{
    int rc = tree_cursor_next(db, cursor);
    if (!rc && (cursor->ended || !catalog_name(tree_cursor_key(cursor), PART_KEY_BYTES, name)))
        rc = fail_page(db, CATALOG_PAGE);
    if (!rc)
        *value = tree_cursor_value(cursor);
    return rc;
}

static int read_type(bess_db *db, uint32_t id, struct stored_type **type)
{
    struct catalog_key low, high;
    struct tree_cursor cursor;
    tree_cursor_start(&cursor, CATALOG_PAGE, part_key(&low, id, 0, ""), part_key(&high, id, 0xffff, ""),
                      false);
    char name[BESS_NAME_MAX + 1] = "";
    uint64_t value = 0;
    int rc = read_part(db, &cursor, name, &value);
    if (rc)
        return rc;
    uint32_t size, field_count;
    if (!type_decode(value, &size, &field_count))
        return fail_page(db, CATALOG_PAGE);
    *type = type_alloc(size, field_count);
    if (!*type)
        return fail_memory();
    memcpy((*type)->name, name, sizeof name);
    for (uint32_t i = 0; !rc && i < field_count; i++) {
        struct stored_field *field = &(*type)->fields[i];
        rc = read_part(db, &cursor, field->name, &value);
        field_decode(value, field);
    }
    return rc || type_finish(*type) == BESS_OK ? rc : fail_page(db, CATALOG_PAGE);
}

int type_by_id(bess_db *db, uint32_t id, const struct stored_type **type)
{
    *type = map_get(&db->types_by_id, id);
    if (*type)
        return BESS_OK;
    struct stored_type *loaded = NULL;
    const bess_type *builtin = type_builtin(id);
    int rc = builtin ? type_from_program(builtin, &loaded) : read_type(db, id, &loaded);
    if (!rc)
        rc = map_put(&db->types_by_id, id, loaded);
    if (rc) {
        type_free(loaded);
        return rc;
    }
    invariant(loaded);
    loaded->id = id;
    *type = loaded;
    return BESS_OK;
}

/* Only a rollback of the change that stored the type takes a claim back. It is 0 if that was another's. */
static int claim(bess_db *db, uint32_t id, uint64_t change)
{
    return map_get(&db->claims, id) ? BESS_OK : map_put(&db->claims, id, (void *)(uintptr_t)(change + 1));
}

static int write_type(bess_db *db, const struct stored_type *type, uint32_t *id)
{
    int rc;
    struct header_page *header = page_edit(db, HEADER_PAGE, &rc);
    if (!header)
        return rc;
    if (header->type_count > TYPE_MAX - TYPE_FIRST_STORED)
        return fail(BESS_LIMIT, "cannot store type %s: the database has %u types already", type->name,
                    header->type_count);
    uint32_t number = TYPE_FIRST_STORED + header->type_count++;
    *id = number;
    db->type_changes++;
    map_free(&db->types_by_address, 0);

    struct catalog_key key;
    rc = claim(db, number, db->type_changes);
    if (!rc)
        rc = tree_put(db, CATALOG_PAGE, catalog_key(&key, CATALOG_TYPE_NAME, 0, 0, type->name), number);
    if (!rc)
        rc = tree_put(db, CATALOG_PAGE, part_key(&key, number, 0, type->name),
                      type->size | (uint64_t)type->field_count << 32);
    for (uint32_t i = 0; !rc && i < type->field_count; i++) {
        const struct stored_field *field = &type->fields[i];
        rc = tree_put(db, CATALOG_PAGE, part_key(&key, number, i + 1, field->name),
                      field->offset | (uint64_t)field->size << 24 | (uint64_t)field->kind << 48);
    }
    return rc;
}

int type_replace(bess_db *db, const struct stored_type *type, uint32_t *id)
{
    int rc = space_begin(db); /* even in an empty database, a map must tell of this */
    if (!rc)
        rc = write_type(db, type, id);
    struct header_page *header = rc ? NULL : page_edit(db, HEADER_PAGE, &rc);
    if (!header)
        return rc;
    header->migrated = *id;
    for (uint32_t extent = 0, count = header->extent_count; !rc && extent < count; extent++) {
        rc = changes_begin_call(db);
        struct map_page *map = rc ? NULL : page_edit(db, extent * EXTENT_PAGES, &rc);
        if (map)
            map->migrated = *id;
    }
    return rc;
}

int type_by_name(bess_db *db, const char *name, const struct stored_type **type)
{
    uint64_t id = builtin_named(name);
    struct catalog_key key;
    int rc = id ? BESS_OK : tree_get(db, CATALOG_PAGE, catalog_key(&key, CATALOG_TYPE_NAME, 0, 0, name), &id);
    *type = NULL;
    return rc || !id ? rc : type_by_id(db, (uint32_t)id, type);
}

static int find_by_name(bess_db *db, const struct stored_type *program, bool store,
                        const struct stored_type **type)
{
    int rc = type_by_name(db, program->name, type);
    if (!rc && !*type && store) {
        uint32_t id = TYPE_NONE;
        rc = write_type(db, program, &id);
        if (!rc)
            rc = type_by_id(db, id, type);
    }
    if (rc || !*type)
        return rc;
    rc = type_compare(*type, program);
    return rc ? rc : claim(db, (*type)->id, 0);
}

int type_resolve(bess_db *db, const bess_type *described, bool store, const struct stored_type **type)
{
    /* The address is only a hint: a description on the stack or the heap may be another one by now. */
    *type = map_get(&db->types_by_address, (uintptr_t)described);
    if (*type && type_is(*type, described))
        return BESS_OK;
    struct stored_type *program;
    int rc = type_from_program(described, &program);
    if (rc)
        return rc;
    rc = find_by_name(db, program, store, type);
    type_free(program);
    if (rc || !*type)
        return rc;
    if (db->types_by_address.count > TYPE_MAX)
        map_free(&db->types_by_address, 0);
    return map_put(&db->types_by_address, (uintptr_t)described, (void *)(uintptr_t)*type);
}

static int vet_claim(bess_db *db, uint32_t id)
{
    const struct stored_type *claimed, *current = NULL;
    int rc = type_by_id(db, id, &claimed);
    if (!rc)
        rc = type_by_name(db, claimed->name, &current);
    if (rc || !current || map_get(&db->claims, current->id))
        return rc;
    rc = type_compare(current, claimed);
    return rc ? fail_while(rc, "another program has migrated %s", claimed->name) : BESS_OK;
}

int types_vet(bess_db *db, uint32_t page)
{
    int rc;
    const struct map_page *map = page_read(db, map_page_of(page), &rc);
    if (!map || map->migrated <= db->vetted)
        return rc;
    map_free(&db->types_by_address, 0);
    map_each (entry, &db->claims)
        if (!rc)
            rc = vet_claim(db, (uint32_t)entry->key);
    if (!rc)
        db->vetted = map->migrated;
    return rc;
}

/* The description comes first: it may be the new one. */
int type_resolve_at(bess_db *db, uint32_t page, const bess_type *described, bool store,
                    const struct stored_type **type)
{
    uint32_t vetted = db->vetted;
    int rc = type_resolve(db, described, store, type);
    if (!rc)
        rc = types_vet(db, page);
    return rc || vetted == db->vetted ? rc : type_resolve(db, described, store, type);
}

void types_roll_back(bess_db *db, uint64_t type_changes)
{
    types_forget(db);
    for (size_t i = 0; i < db->claims.capacity;) {
        if ((uintptr_t)db->claims.entries[i].value > type_changes + 1)
            map_remove(&db->claims, db->claims.entries[i].key); /* another may move into this place */
        else
            i++;
    }
}

void types_forget(bess_db *db)
{
    db->vetted = 0;
    map_each (entry, &db->types_by_id)
        type_free(entry->value);
    map_free(&db->types_by_id, 0);
    map_free(&db->types_by_address, 0);
}
