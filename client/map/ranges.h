/* Byte ranges of objects that are used without a fault. */
#pragma once

#include "client/map/pages.h"

/* Locks a range that the program has declared, and gives an address for it that lasts the transaction. */
int range_declare(bess_db *db, uint64_t offset, size_t size, enum lock_mode mode, void **address);

/* Makes a range zero. Pages that already are there stay unchanged. */
int range_zero(bess_db *db, uint64_t offset, size_t size);
