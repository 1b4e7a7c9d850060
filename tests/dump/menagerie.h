/* A random database with some of everything, and a way to compare two that owes nothing to the dump. */
#pragma once

#include "tests/support/support.h"

/* Makes `count` objects in a new database, and then deletes and resizes some. */
void menagerie_fill(bess_db *db, uint64_t seed, size_t count);

/* A hash of what a program can see there, which does not depend on where anything lies. */
uint64_t menagerie_digest(bess_db *db);
