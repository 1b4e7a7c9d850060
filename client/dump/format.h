/* What writing and reading a dump agree on. docs/dump.md describes the format. */
#pragma once

#include "client/object/type.h"

enum { DUMP_VERSION = 1 };

/* Up to here every integer is a double, and so survives any reader of JSON. */
#define EXACT_MAX (INT64_C(1) << 53)

/* In place of an id, for a reference to what has been deleted. */
#define DELETED_WORD "deleted"
#define DELETED_ID UINT64_MAX

/* The member for an element's bytes that are in no field. No name is spelt like this. */
#define REST_KEY "\\rest"

/* The NaNs that need no payload spelt out. */
#define PLAIN_NAN_32 UINT64_C(0x7fc00000)
#define PLAIN_NAN_64 UINT64_C(0x7ff8000000000000)

static const char *const kind_words[] = {"bytes", "link", "signed", "unsigned", "float"};

/* How a field's value is written. A number of a size that C does not have is plain bytes. */
static inline int kind_shown(const struct stored_field *field)
{
    bool wide = field->size == 4 || field->size == 8, narrow = field->size == 1 || field->size == 2;
    if (field->kind == BESS_KIND_LINK || wide || (narrow && field->kind != BESS_KIND_FLOAT))
        return field->kind;
    return BESS_KIND_BYTES;
}

static inline size_t without_last_zeros(const uint8_t *bytes, size_t size)
{
    while (size && !bytes[size - 1])
        size--;
    return size;
}

static inline bool type_is_large(const struct stored_type *type)
{
    return !strcmp(type->name, bess_large_type.name);
}
