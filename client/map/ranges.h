/* Byte ranges of objects that are used without a fault. */
#pragma once

#include "client/map/pages.h"

/* Locks an object, on the pages of a range in it that the program has declared, and gives an address for the
 * range that lasts the transaction. */
int range_declare(bess_db *db, struct range range, struct range object, enum lock_mode mode, void **address);

/* Copy a range of data pages, as this handle sees it, out and in. The pages stay pinned for the call. */
int range_get(bess_db *db, struct range range, void *bytes);
int range_put(bess_db *db, struct range range, const void *bytes);

/* Copies a range to `to`, which is clear of it. */
int range_copy(bess_db *db, struct range from, uint64_t to);

/* Makes a range zero. Pages that already are there stay unchanged. */
int range_zero(bess_db *db, uint64_t offset, size_t size);
