/* Byte ranges of objects that are used without a fault. */
#pragma once

#include "client/map/pages.h"

/* Locks an object, on the pages of a range in it that the program has declared, and gives an address for the
 * range that lasts the transaction. */
int range_declare(bess_db *db, struct range range, struct range object, enum lock_mode mode, void **address);

/* Makes a range zero. Pages that already are there stay unchanged. */
int range_zero(bess_db *db, uint64_t offset, size_t size);
