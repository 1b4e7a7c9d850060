/* Carrying the fields of one layout into another, by name. Nothing here knows the database. */
#pragma once

#include "client/object/type.h"

/* One field that both layouts have, and whose every value the new one can hold. */
struct carry {
    uint32_t from_offset, from_size, to_offset, to_size;
    int from_kind, to_kind;
};

struct conversion {
    size_t count;
    struct carry *carries; /* the caller gives room for each of the old fields */
};

/* If it is to be `complete`, a field that cannot be carried is BESS_TYPE_MISMATCH; otherwise it is left out.
 */
int conversion_plan(struct conversion *conversion, const struct stored_type *from,
                    const struct stored_type *to, bool complete);

/* `after` is zero. */
void conversion_apply(const struct conversion *conversion, const uint8_t *before, uint8_t *after);

/* Sets a byte of `mask`, which is zero, for each that is in no field and cannot be padding. Returns whether
 * there is any. */
bool conversion_find_unlisted(const struct stored_type *type, uint8_t *mask);
