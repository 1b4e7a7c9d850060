/* Giving a live object another size, type or cell. Its slot stays, and so do its references and its OID. */
#pragma once

#include "client/object/objects.h"

/* Bytes beyond the old size are zero. */
int object_resize(bess_db *db, uint64_t object, size_t size);

/* Replaces the object's type and bytes. */
int object_rewrite(bess_db *db, uint64_t object, uint32_t type, const void *bytes, size_t size);

/* To a segment of the same arena and size class that has room. */
int object_move(bess_db *db, uint64_t object, uint32_t segment);
