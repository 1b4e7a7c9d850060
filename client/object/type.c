#include "client/object/type.h"

#include "bess/base/error.h"
#include "bess/base/memory.h"

static size_t bytes_before_links(uint32_t field_count)
{
    return divide_up(sizeof(struct stored_type) + field_count * sizeof(struct stored_field), 8) * 8;
}

static size_t bytes_of(uint32_t size, uint32_t field_count)
{
    return bytes_before_links(field_count) + (size / WORD_BYTES / 64 + 1) * sizeof(uint64_t);
}

struct stored_type *type_alloc(uint32_t size, uint32_t field_count)
{
    struct stored_type *type = memory_alloc(bytes_of(size, field_count));
    if (type) {
        type->size = size;
        type->field_count = field_count;
        type->links = (void *)((uint8_t *)type + bytes_before_links(field_count));
    }
    return type;
}

void type_free(struct stored_type *type)
{
    if (type)
        memory_free(type, bytes_of(type->size, type->field_count));
}

const struct stored_field *type_find_field(const struct stored_type *type, const char *name)
{
    for (uint32_t i = 0; i < type->field_count; i++)
        if (strcmp(type->fields[i].name, name) == 0)
            return &type->fields[i];
    return NULL;
}

static const char *flaw_of(const struct stored_type *type, const struct stored_field *field)
{
    if (field->offset > type->size || field->size > type->size - field->offset)
        return "lies outside the type";
    if (field->kind < BESS_KIND_BYTES || field->kind > BESS_KIND_FLOAT)
        return "has an unknown kind";
    if (type_find_field(type, field->name) != field)
        return "is listed twice";
    if (field->kind == BESS_KIND_LINK && (field->offset | field->size | type->size) % WORD_BYTES)
        return "is a link, so it must be one or more BESS_REFs, aligned to 8 bytes";
    return NULL;
}

static bool overlaps_link(const struct stored_type *type, const struct stored_field *field)
{
    for (uint32_t at = field->offset; at < field->offset + field->size; at = (at | (WORD_BYTES - 1)) + 1)
        if (type_has_link_at(type, at))
            return true;
    return false;
}

int type_finish(struct stored_type *type)
{
    for (uint32_t i = 0; i < type->field_count; i++) {
        const struct stored_field *field = &type->fields[i];
        const char *flaw = flaw_of(type, field);
        if (flaw)
            return fail(BESS_INVALID, "field \"%s\" of %s %s", field->name, type->name, flaw);
        if (field->kind == BESS_KIND_LINK) {
            bits_set(type->links, field->offset / WORD_BYTES, field->size / WORD_BYTES);
            type->has_links = true;
        }
    }
    for (uint32_t i = 0; i < type->field_count; i++)
        if (type->fields[i].kind != BESS_KIND_LINK && overlaps_link(type, &type->fields[i]))
            return fail(BESS_INVALID, "field \"%s\" of %s overlaps a link", type->fields[i].name, type->name);
    return BESS_OK;
}

static bool is_name(const char *name)
{
    return name && *name && strnlen(name, BESS_NAME_MAX + 1) <= BESS_NAME_MAX;
}

static int check_description(const bess_type *type)
{
    if (!is_name(type->name))
        return fail(BESS_INVALID, "a type needs a name of 1 to %d bytes", BESS_NAME_MAX);
    if (!type->size || (type->field_count && !type->fields))
        return fail(BESS_INVALID, "type %s has no %s", type->name, type->size ? "list of fields" : "size");
    if (type->size > BESS_OBJECT_MAX || type->field_count > FIELD_COUNT_MAX)
        return fail(BESS_LIMIT, "type %s may have at most %d bytes and %d fields", type->name,
                    BESS_OBJECT_MAX, FIELD_COUNT_MAX);
    for (size_t i = 0; i < type->field_count; i++)
        if (!is_name(type->fields[i].name))
            return fail(BESS_INVALID, "each field of %s needs a name of 1 to %d bytes", type->name,
                        BESS_NAME_MAX);
    return BESS_OK;
}

int type_from_program(const bess_type *described, struct stored_type **type)
{
    *type = NULL;
    int rc = check_description(described);
    if (rc)
        return rc;
    struct stored_type *copy = type_alloc((uint32_t)described->size, (uint32_t)described->field_count);
    if (!copy)
        return fail_memory();
    memcpy(copy->name, described->name, strlen(described->name));
    for (uint32_t i = 0; i < copy->field_count; i++) {
        const bess_field *from = &described->fields[i];
        struct stored_field *to = &copy->fields[i];
        to->offset = (uint32_t)min64(from->offset, UINT32_MAX);
        to->size = (uint32_t)min64(from->size, UINT32_MAX);
        to->kind = from->kind;
        memcpy(to->name, from->name, strlen(from->name));
    }
    rc = type_finish(copy);
    if (rc)
        type_free(copy);
    else
        *type = copy;
    return rc;
}

const char *kind_name(int kind)
{
    static const char *const names[] = {"plain bytes", "a link", "a signed integer", "an unsigned integer",
                                        "floating point"};
    return names[kind];
}

/* For short names this is several times quicker than a call to strcmp. */
static bool same_name(const char *stored, const char *described)
{
    return described && strcmp(stored, described) == 0;
}

bool type_is(const struct stored_type *type, const bess_type *described)
{
    if (type->size != described->size || type->field_count != described->field_count ||
        (type->field_count && !described->fields) || !same_name(type->name, described->name))
        return false;
    for (uint32_t i = 0; i < type->field_count; i++) {
        const struct stored_field *a = &type->fields[i];
        const bess_field *b = &described->fields[i];
        if (a->offset != b->offset || a->size != b->size || !kinds_match(a->kind, b->kind) ||
            !same_name(a->name, b->name))
            return false;
    }
    return true;
}

static int compare_field(const char *type, const struct stored_field *stored,
                         const struct stored_field *program)
{
    if (stored->size != program->size || stored->offset != program->offset)
        return fail(BESS_TYPE_MISMATCH,
                    "field \"%s\" of %s is %u bytes at offset %u in the program, but %u bytes "
                    "at offset %u in the database",
                    program->name, type, program->size, program->offset, stored->size, stored->offset);
    if (!kinds_match(stored->kind, program->kind))
        return fail(BESS_TYPE_MISMATCH, "field \"%s\" of %s is %s in the program, but %s in the database",
                    program->name, type, kind_name(program->kind), kind_name(stored->kind));
    return BESS_OK;
}

static const struct stored_field *field_missing_from(const struct stored_type *type,
                                                     const struct stored_type *other)
{
    for (uint32_t i = 0; i < other->field_count; i++)
        if (!type_find_field(type, other->fields[i].name))
            return &other->fields[i];
    return NULL;
}

int type_compare(const struct stored_type *stored, const struct stored_type *program)
{
    /* A field that was added or removed shifts the others, so it is the one to name. */
    const struct stored_field *removed = field_missing_from(program, stored),
                              *added = field_missing_from(stored, program);
    if (removed && added)
        return fail(BESS_TYPE_MISMATCH,
                    "field \"%s\" of %s is in the database but not in the program, which has \"%s\"",
                    removed->name, stored->name, added->name);
    if (removed || added)
        return fail(BESS_TYPE_MISMATCH, "field \"%s\" of %s is in the %s but not in the %s",
                    (removed ? removed : added)->name, stored->name, removed ? "database" : "program",
                    removed ? "program" : "database");
    int rc = BESS_OK;
    for (uint32_t i = 0; !rc && i < program->field_count; i++) {
        const struct stored_field *field = type_find_field(stored, program->fields[i].name);
        invariant(field);
        rc = compare_field(stored->name, field, &program->fields[i]);
    }
    if (!rc && stored->size != program->size)
        rc = fail(BESS_TYPE_MISMATCH, "%s is %u bytes in the program, but %u in the database", stored->name,
                  program->size, stored->size);
    return rc;
}
