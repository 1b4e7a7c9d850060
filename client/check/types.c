/* The types in the catalog. The handle's own reader stops at the first flaw and cannot say on which page. */
#include "client/check/state.h"

#include "bess/base/memory.h"
#include "client/object/catalog.h"
#include "client/object/types.h"

#include <inttypes.h>

struct known_type *check_find_type(const struct check *check, uint64_t id)
{
    struct known_type *type = map_get(&check->types, id);
    return type && type->dangling ? type : NULL;
}

static size_t tally_bytes(const struct stored_type *layout)
{
    return (layout->field_count + 1) * sizeof(struct tally);
}

static struct known_type *add_type(struct check *check, uint32_t id)
{
    struct known_type *type = map_add_new(&check->types, id, sizeof *type);
    if (!type)
        check_stop(check, fail_memory());
    check->type_end = max32(check->type_end, id + 1);
    return type;
}

static void accept_type(struct check *check, struct known_type *type)
{
    type->dangling = memory_alloc(tally_bytes(type->layout));
    if (!type->dangling)
        check_stop(check, fail_memory());
}

static void add_builtin(struct check *check, uint32_t id, const bess_type *described)
{
    struct known_type *type = add_type(check, id);
    int rc = type ? type_from_program(described, &type->layout) : BESS_OK;
    if (rc)
        check_stop(check, rc);
    else if (type)
        accept_type(check, type);
}

void check_add_builtin_types(struct check *check)
{
    for (uint32_t id = 0; id < TYPE_FIRST_STORED; id++)
        if (type_builtin(id))
            add_builtin(check, id, type_builtin(id));
}

void check_type_end(struct check *check, struct type_reader *reader)
{
    struct known_type *type = reader->type;
    reader->type = NULL;
    if (!type)
        return;
    struct stored_type *layout = type->layout;
    struct catalog_key key;
    uint64_t id = layout->id;
    (void)catalog_consult(check, catalog_key(&key, CATALOG_TYPE_NAME, 0, 0, layout->name), &id);
    type->retired = id > layout->id && id <= check->migrated;
    if (id != layout->id && !type->retired)
        check_damage(check, reader->page, "type %s cannot be found by its name", layout->name);
    if (reader->fields_read != layout->field_count)
        check_damage(check, reader->page, "type %s has %u of its %u fields", layout->name,
                     reader->fields_read, layout->field_count);
    else if (type_finish(layout))
        check_damage(check, reader->page, "%s", bess_errmsg());
    else
        accept_type(check, type);
}

static void begin_type(struct check *check, struct type_reader *reader, uint32_t id, const char *name,
                       uint64_t value)
{
    if (id < TYPE_FIRST_STORED || map_get(&check->types, id)) {
        check_damage(check, reader->page, "type %s has the number %u, which is taken", name, id);
        return;
    }
    struct known_type *type = add_type(check, id);
    if (!type)
        return;
    check->totals.types++;
    if (id - TYPE_FIRST_STORED >= check->type_count && !has_mark(check, HEADER_PAGE, MARK_UNREADABLE))
        check_damage(check, HEADER_PAGE, "the header counts %u types, which leaves out %s", check->type_count,
                     name);
    uint32_t size, field_count;
    if (!type_decode(value, &size, &field_count)) {
        check_damage(check, reader->page, "type %s cannot have %u bytes and %u fields", name, size,
                     field_count);
        return;
    }
    type->layout = type_alloc(size, field_count);
    if (!type->layout) {
        check_stop(check, fail_memory());
        return;
    }
    type->layout->id = id;
    memcpy(type->layout->name, name, strlen(name) + 1);
    reader->type = type;
    reader->fields_read = 0;
}

void check_type_part(struct check *check, struct type_reader *reader, uint32_t page, struct key key,
                     uint64_t value)
{
    char name[BESS_NAME_MAX + 1];
    if (!catalog_name(key, PART_KEY_BYTES, name)) {
        check_damage(check, page, "a catalog entry has no proper name");
        return;
    }
    uint32_t id = __builtin_bswap16(load16(key.bytes + 1)), part = __builtin_bswap16(load16(key.bytes + 3));
    if (!part) {
        check_type_end(check, reader);
        reader->page = page;
        begin_type(check, reader, id, name, value);
        return;
    }
    struct stored_type *layout = reader->type ? reader->type->layout : NULL;
    if (layout && layout->id == id && part == reader->fields_read + 1 && part <= layout->field_count) {
        struct stored_field *field = &layout->fields[reader->fields_read++];
        field_decode(value, field);
        memcpy(field->name, name, strlen(name) + 1);
        return;
    }
    const struct known_type *type = map_get(&check->types, id);
    if (!type || type->layout)
        check_damage(check, page, "field \"%s\" has no place as field %u of type %u", name, part, id);
}

void check_type_name(struct check *check, uint32_t page, const char *name, uint64_t id)
{
    const struct known_type *type = map_get(&check->types, id);
    bool wrong = type ? id < TYPE_FIRST_STORED || (type->layout && strcmp(type->layout->name, name) != 0)
                      : !has_mark(check, CATALOG_PAGE, MARK_BROKEN);
    if (wrong)
        check_damage(check, page, "the name %s leads to type %" PRIu64 ", which is not that type", name, id);
}

void check_type_count(struct check *check)
{
    if (check->totals.types < check->type_count && !has_mark(check, CATALOG_PAGE, MARK_BROKEN))
        check_damage(check, HEADER_PAGE, "the header counts %u types, but the catalog has %" PRIu64,
                     check->type_count, check->totals.types);
}

void check_free_types(struct check *check)
{
    map_each (entry, &check->types) {
        struct known_type *type = entry->value;
        if (type->dangling)
            memory_free(type->dangling, tally_bytes(type->layout));
        type_free(type->layout);
    }
    map_free(&check->types, sizeof(struct known_type));
}
