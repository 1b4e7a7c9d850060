/* Creating and deleting objects. Below the public interface an object is the offset of its slot. */
#pragma once

#include "bess/format/forward.h"
#include "client/object/segments.h"
#include "client/object/types.h"

/* BESS_LIMIT if no object can have so many. */
int object_check_size(const struct stored_type *type, size_t count);
int object_new(bess_db *db, struct wish wish, const struct stored_type *type, size_t count, uint64_t *object);

/* What a reference leads to in its own database, for this call. Both are NULL if that has been deleted. */
struct referent {
    const struct slot *slot;
    const struct forward *forward;
};

/* BESS_INVALID if the offset is no reference; and from the second, if what it led to has been deleted. */
int object_find(bess_db *db, uint64_t object, struct referent *found);
int object_expect(bess_db *db, uint64_t object, struct referent *found);

/* The slotted page with a number that comes from outside the database, for this call. NULL if it is no such
 * page, or with a failure in *status. */
const struct slotted_page *object_segment(bess_db *db, uint32_t page, int *status);

/* These two take an object whose slot has been found. */
int object_delete(bess_db *db, uint64_t object);
int object_mark_named(bess_db *db, uint64_t object);
