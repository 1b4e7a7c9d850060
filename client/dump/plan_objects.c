/* The records of objects, their parts, and forwards. */
#include "client/dump/planner.h"

#include "bess/base/text.h"
#include "bess/format/large.h"
#include "client/dump/format.h"
#include "client/dump/values.h"

#include <inttypes.h>

/* Fields of a union may both be given, if they agree. */
static int merge_field(struct planner *planner, const struct stored_field *field, uint8_t *element)
{
    for (uint32_t i = 0, at = field->offset; i < field->size; i++, at++) {
        if (planner->given[at] && element[at] != planner->field[i])
            return fail(BESS_INVALID,
                        "it overlaps another field, which has other bytes; give only one of them");
        planner->given[at] = true;
        element[at] = planner->field[i];
    }
    return BESS_OK;
}

static int read_rest(struct planner *planner, const json_t *value, uint8_t *element)
{
    const struct cover *cover = planner->type->cover;
    memset(planner->field, 0, cover->gap_bytes);
    int rc = read_bytes(value, planner->field, cover->gap_bytes, &(size_t){0});
    cover_scatter(cover, planner->field, element);
    return rc;
}

/* The key may be spelt otherwise than a dump would. */
static const struct stored_field *find_field(const struct plan_type *type, const char *key)
{
    char name[BESS_NAME_MAX + 1], spelt[SPELLING_MAX];
    const json_t *place = json_object_get(type->places, key);
    if (!place && !text_read_name(key, strlen(key), name))
        place = json_object_get(type->places, text_spell_name(name, spelt));
    return place ? &type->layout->fields[json_integer_value(place)] : NULL;
}

static int read_member(struct planner *planner, const char *key, const json_t *value, uint8_t *element)
{
    if (!strcmp(key, REST_KEY))
        return read_rest(planner, value, element);
    const struct stored_field *field = find_field(planner->type, key);
    if (!field)
        return fail(BESS_INVALID, "type \"%s\" has no such field; remove it, or add it to the type",
                    planner->type->layout->name);
    int rc = read_field(value, field, planner->field);
    return rc ? rc : merge_field(planner, field, element);
}

static int read_element(struct planner *planner, json_t *value, uint8_t *element)
{
    const struct stored_type *layout = planner->type->layout;
    if (!strcmp(layout->name, bess_ref_type.name))
        return read_field(value, layout->fields, element);
    if (!json_is_object(value))
        return fail(BESS_INVALID, "give an object with the fields of \"%s\"", layout->name);
    memset(element, 0, layout->size);
    memset(planner->given, false, layout->size);
    int rc = BESS_OK;
    for (void *at = json_object_iter(value); !rc && at; at = json_object_iter_next(value, at)) {
        const char *key = json_object_iter_key(at);
        rc = blame_member(read_member(planner, key, json_object_iter_value(at), element), key);
    }
    return rc;
}

static int read_elements(struct planner *planner, const json_t *values, uint64_t room, size_t *count)
{
    *count = json_array_size(values);
    if (!json_is_array(values))
        return fail(BESS_INVALID, "give an array");
    if (*count > room)
        return fail(BESS_INVALID, "it has %zu elements, and there is room for %" PRIu64, *count, room);
    for (size_t i = 0; i < *count; i++) {
        int rc =
            read_element(planner, json_array_get(values, i), planner->data + i * planner->type->layout->size);
        if (rc)
            return fail_while(rc, "element %zu", i);
    }
    return BESS_OK;
}

static bool holds_bytes(const struct stored_type *layout)
{
    return type_is_large(layout) || !strcmp(layout->name, bess_byte_type.name);
}

static uint32_t element_bytes(const struct stored_type *layout)
{
    return holds_bytes(layout) ? 1 : layout->size;
}

/* Reads what the record has for the present object, from `at` on, and moves that past it. */
static int plan_contents(struct planner *planner, const json_t *record)
{
    const struct stored_type *layout = planner->type->layout;
    json_t *value = json_object_get(record, "value"), *values = json_object_get(record, "values"),
           *bytes = json_object_get(record, "bytes");
    if (holds_bytes(layout) ? value || values : bytes || (value && values))
        return fail(BESS_INVALID, "an object of type \"%s\" takes only %s", layout->name,
                    holds_bytes(layout) ? "\"bytes\"" : "one of \"value\" and \"values\"");
    uint64_t room = min64(planner->count - planner->at, BESS_OBJECT_MAX);
    size_t count = value != NULL;
    int rc = BESS_OK;
    if (bytes)
        rc = blame_member(read_bytes(bytes, planner->data, room, &count), "bytes");
    if (values)
        rc = blame_member(read_elements(planner, values, room, &count), "values");
    if (value)
        rc = room ? blame_member(read_element(planner, value, planner->data), "value")
                  : fail(BESS_INVALID, "an array of no elements has no room for a \"value\"");
    if (rc)
        return rc;
    struct step step = {.kind = STEP_DATA, .id = planner->id, .at = planner->at * element_bytes(layout)};
    step.size = (uint32_t)without_last_zeros(planner->data, count * element_bytes(layout));
    planner->at += count;
    return step.size ? plan_step(planner, step, planner->data) : BESS_OK;
}

/* The record's member `key` names a type or a file. */
static int find_number(const json_t *record, const char *key, const json_t *numbers, uint32_t *number)
{
    char name[BESS_NAME_MAX + 1];
    int rc = member_name(record, key, name);
    const json_t *found = rc ? NULL : json_object_get(numbers, name);
    if (!rc && !found)
        return fail(BESS_INVALID, "there is no %s \"%s\"; its record must come before this one", key, name);
    *number = (uint32_t)json_integer_value(found);
    return rc;
}

int plan_object(struct planner *planner, const json_t *record)
{
    struct plan *plan = planner->plan;
    struct shape shape = {.line = planner->line};
    int rc = member_count(record, "id", 1, EXACT_MAX, &shape.id);
    if (!rc)
        rc = find_number(record, "type", plan->type_numbers, &shape.type);
    if (!rc && json_object_get(record, "file"))
        rc = find_number(record, "file", plan->file_numbers, &shape.file);
    if (rc)
        return rc;
    planner->type = map_at(&plan->types, shape.type);
    const struct stored_type *layout = planner->type->layout;
    bool large = type_is_large(layout), counted = json_object_get(record, "count");
    planner->id = shape.id;
    planner->at = 0;
    planner->count = large ? LARGE_BYTES_MAX : BESS_OBJECT_MAX / layout->size;
    if (counted)
        rc = member_count(record, "count", 0, planner->count, &planner->count);
    if (!rc)
        rc = plan_contents(planner, record);
    if (!counted)
        planner->count = holds_bytes(layout) || json_object_get(record, "values") ? planner->at : 1;
    shape.count = large ? 1 : planner->count;
    return rc ? rc : spill_append(&plan->shapes, &shape, sizeof shape);
}

int plan_part(struct planner *planner, const json_t *record)
{
    uint64_t id = 0, at = 0;
    int rc = member_count(record, "id", 1, EXACT_MAX, &id);
    if (!rc)
        rc = member_count(record, "at", 0, EXACT_MAX, &at);
    if (rc)
        return rc;
    if (!planner->type || id != planner->id)
        return fail(BESS_INVALID, "a part must come right after its object, or after another part of it");
    if (at < planner->at)
        return fail(BESS_INVALID, "the object is given up to %" PRIu64 " already; put its parts in order",
                    planner->at);
    if (at > planner->count)
        return fail(BESS_INVALID, "the part lies beyond the object's \"count\" of %" PRIu64 "; raise that",
                    planner->count);
    planner->at = at;
    return plan_contents(planner, record);
}

/* A large object grows with its steps, so one with no bytes takes it to its end. */
int plan_end_object(struct planner *planner)
{
    bool large = planner->type && type_is_large(planner->type->layout);
    planner->type = NULL;
    struct step step = {.kind = STEP_DATA, .id = planner->id, .at = planner->count};
    return large ? plan_step(planner, step, planner->data) : BESS_OK;
}

int plan_forward(struct planner *planner, const json_t *record)
{
    struct shape shape = {.line = planner->line, .type = FORWARD_TYPE};
    uint64_t database = 0, page = 0, slot = 0, reuse = 0;
    int rc = member_count(record, "id", 1, EXACT_MAX, &shape.id);
    if (!rc && !read_hex_word(json_object_get(record, "database"), "0x", &database))
        rc = fail(BESS_INVALID, "\"database\" must be an id as \"bess stat\" shows it, such as \"0x12ab\"");
    if (!rc)
        rc = member_count(record, "page", FIXED_PAGES, UINT32_MAX, &page);
    if (!rc && page == map_page_of((uint32_t)page))
        rc = fail(BESS_INVALID, "page %" PRIu64 " of a database has no objects", page);
    if (!rc)
        rc = member_count(record, "slot", 0, SEGMENT_SLOTS - 1, &slot);
    if (!rc)
        rc = member_count(record, "reuse", 0, REUSE_MAX, &reuse);
    shape.target = (struct forward_target){database, (uint32_t)page, (uint32_t)reuse, (uint8_t)slot};
    return rc ? rc : spill_append(&planner->plan->shapes, &shape, sizeof shape);
}
