/* One type, in the library's own memory: checking a program's description, and comparing two. */
#pragma once

#include "bess/bess.h"
#include "bess/format/page.h"

enum { FIELD_COUNT_MAX = 4096 };

struct stored_field {
    uint32_t offset, size;
    int kind;
    char name[BESS_NAME_MAX + 1];
};

struct stored_type {
    uint32_t id, size, field_count;
    bool has_links;
    uint64_t *links; /* a bit for each word */
    char name[BESS_NAME_MAX + 1];
    struct stored_field fields[];
};

static inline bool type_has_link_at(const struct stored_type *type, uint32_t offset)
{
    return bit_test(type->links, offset / WORD_BYTES);
}

/* Plain bytes match any kind but a link: C and C++ do not agree on what kind of number an enum or a wchar_t
 * is. */
static inline bool kinds_match(int a, int b)
{
    return a == b ||
           (a != BESS_KIND_LINK && b != BESS_KIND_LINK && (a == BESS_KIND_BYTES || b == BESS_KIND_BYTES));
}

const char *kind_name(int kind);
const struct stored_field *type_find_field(const struct stored_type *type, const char *name);

/* A type with blank fields, for the caller to fill in and pass to type_finish. NULL for lack of memory. */
struct stored_type *type_alloc(uint32_t size, uint32_t field_count);

/* Finds the links. BESS_INVALID if the fields do not make a type. */
int type_finish(struct stored_type *type);
void type_free(struct stored_type *type);

/* Checks and copies a program's description. */
int type_from_program(const bess_type *described, struct stored_type **type);

/* Whether the description is this type, field for field in the same order. It may be any description. */
bool type_is(const struct stored_type *type, const bess_type *described);

/* BESS_TYPE_MISMATCH, naming a field, unless the two have one layout. The order of fields does not matter. */
int type_compare(const struct stored_type *stored, const struct stored_type *program);
