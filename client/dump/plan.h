/* A dump that has been read and checked, as the work of loading it. It is on disk, so the transaction can be
 * run again though the input is a pipe, and holds no lock while that is slow. */
#pragma once

#include "bess/base/map.h"
#include "client/dump/cover.h"
#include "client/dump/spill.h"
#include "client/object/forwards.h"

#include <jansson.h>

struct plan_type {
    struct stored_type *layout;
    struct cover *cover;
    json_t *places; /* from each field's name, as it is spelt, to its place in the layout */
};

enum { FORWARD_TYPE = UINT32_MAX };

/* An object or forward to be made. */
struct shape {
    uint64_t line, id;
    uint32_t type, file;
    union {
        uint64_t count;
        struct forward_target target;
    };
};

/* Something to be stored once all objects exist. It is followed by `size` bytes: data, with ids for links and
 * without its last zeros; or a name and a zero byte, and then an entry's key. */
struct step {
    uint64_t line, id, at;
    enum { STEP_DATA, STEP_ROOT, STEP_INDEX, STEP_ENTRY } kind;
    uint32_t size;
};

struct plan {
    struct map types;                    /* by number, from 0; the library's own come first */
    json_t *files;                       /* names by number; the main file is 0 */
    json_t *type_numbers, *file_numbers; /* by name */
    struct spill shapes, steps;
};

static inline int fail_on_line(int status, uint64_t line)
{
    return fail_while(status, "line %llu", (unsigned long long)line);
}
