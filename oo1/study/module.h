/* The thesis's variant of OO1. A module is a ring of 128-byte parts, each with two more connections at
 * random, and a name for its root. Every client has a module to itself. */
#pragma once

#include "oo1/study/study.h"

#include <bess/bess.h>

struct module {
    uint32_t number, parts;
};

/* Also gives the number of pages that the parts lie on. */
bool module_create(bess_db *db, struct module module, uint64_t seed, uint32_t *pages);

/* One durable transaction. */
bool module_traverse(bess_db *db, struct module module, enum traversal traversal);

/* Every part must show just the updates of so many transactions of each kind. */
bool module_check(bess_db *db, struct module module, const uint64_t commits[TRAVERSAL_COUNT]);
