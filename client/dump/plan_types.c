/* The records of types. */
#include "client/dump/planner.h"

#include "bess/base/text.h"
#include "client/dump/format.h"
#include "client/dump/values.h"

#include <stdlib.h>

enum { OWN_TYPES = 3 };

static const bess_type *const own_types[OWN_TYPES] = {&bess_byte_type, &bess_ref_type, &bess_large_type};

/* Takes over the layout. */
static int add_type(struct plan *plan, struct stored_type *layout)
{
    uint32_t number = (uint32_t)plan->types.count;
    struct plan_type *type = map_add_new(&plan->types, number, sizeof *type);
    if (!type) {
        type_free(layout);
        return fail_memory();
    }
    *type = (struct plan_type){layout, cover_of(layout), json_object()};
    bool failed =
        !type->cover || json_object_set_new_nocheck(plan->type_numbers, layout->name, json_integer(number));
    for (uint32_t i = 0; !failed && i < layout->field_count; i++) {
        char spelt[SPELLING_MAX];
        failed = json_object_set_new(type->places, text_spell_name(layout->fields[i].name, spelt),
                                     json_integer(i));
    }
    return failed ? fail_memory() : BESS_OK;
}

int plan_own_types(struct plan *plan)
{
    int rc = BESS_OK;
    for (size_t i = 0; !rc && i < OWN_TYPES; i++) {
        struct stored_type *layout;
        rc = type_from_program(own_types[i], &layout);
        if (!rc)
            rc = add_type(plan, layout);
    }
    return rc;
}

static int read_kind(const json_t *value, int *kind)
{
    for (*kind = 0; *kind < (int)COUNT_OF(kind_words); ++*kind)
        if (!strcmp(word_of(value), kind_words[*kind]))
            return BESS_OK;
    return fail(BESS_INVALID, "\"kind\" must be bytes, link, signed, unsigned or float");
}

static int describe_field(const json_t *object, struct stored_field *field)
{
    uint64_t offset = 0, size = 0;
    int rc = expect_members(object, "name, kind, offset, size");
    if (!rc)
        rc = member_name(object, "name", field->name);
    if (!rc)
        rc = read_kind(json_object_get(object, "kind"), &field->kind);
    if (!rc)
        rc = member_count(object, "offset", 0, BESS_OBJECT_MAX, &offset);
    if (!rc)
        rc = member_count(object, "size", 0, BESS_OBJECT_MAX, &size);
    field->offset = (uint32_t)offset;
    field->size = (uint32_t)size;
    return rc;
}

static int describe(const json_t *fields, struct stored_type *layout)
{
    for (uint32_t i = 0; i < layout->field_count; i++) {
        int rc = describe_field(json_array_get(fields, i), &layout->fields[i]);
        if (rc)
            return fail_while(rc, "field %u", i + 1);
    }
    return type_finish(layout);
}

int plan_type(struct planner *planner, const json_t *record)
{
    char name[BESS_NAME_MAX + 1];
    uint64_t size = 0;
    const json_t *fields = json_object_get(record, "fields");
    int rc = member_name(record, "name", name);
    if (!rc)
        rc = member_count(record, "size", 1, BESS_OBJECT_MAX, &size);
    if (rc)
        return rc;
    if (json_object_get(planner->plan->type_numbers, name))
        return fail(BESS_INVALID, "there is a type \"%s\" already; remove this record, or rename it", name);
    if (planner->plan->types.count - OWN_TYPES > TYPE_MAX - TYPE_FIRST_STORED)
        return fail(BESS_LIMIT, "a database can have only %d types", TYPE_MAX - TYPE_FIRST_STORED + 1);
    if (!json_is_array(fields) || json_array_size(fields) > FIELD_COUNT_MAX)
        return fail(BESS_INVALID, "\"fields\" must be an array of up to %d objects", FIELD_COUNT_MAX);
    struct stored_type *layout = type_alloc((uint32_t)size, (uint32_t)json_array_size(fields));
    if (!layout)
        return fail_memory();
    memcpy(layout->name, name, strlen(name));
    rc = describe(fields, layout);
    if (rc)
        type_free(layout);
    return rc ? rc : add_type(planner->plan, layout);
}

void plan_free_types(struct plan *plan)
{
    map_each (entry, &plan->types) {
        struct plan_type *type = entry->value;
        type_free(type->layout);
        free(type->cover);
        json_decref(type->places);
    }
    map_free(&plan->types, sizeof(struct plan_type));
}
