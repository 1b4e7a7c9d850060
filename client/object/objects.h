/* Creating and deleting objects. Below the public interface an object is the offset of its slot. */
#pragma once

#include "bess/format/segment.h"
#include "client/object/types.h"

int object_new(bess_db *db, const struct stored_type *type, size_t count, uint64_t *object);

/* The slot of a live object, for this call. Otherwise NULL, with BESS_INVALID or a failure in *status. */
const struct slot *object_slot(bess_db *db, uint64_t object, int *status);

/* These two take an object that object_slot has accepted. */
int object_delete(bess_db *db, uint64_t object);
int object_mark_named(bess_db *db, uint64_t object);
