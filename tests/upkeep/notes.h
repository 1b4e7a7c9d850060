/* Many objects of one size, each of which can tell whether it is intact, and what a folder takes on disk. */
#pragma once

#include "tests/upkeep/garden.h"

struct notes {
    const char *file;
    size_t count, size;
    size_t first; /* the number of the first, which its contents tell */
};

/* Each note starts with its number and a link to itself. */
void notes_write(bess_db *db, struct notes notes);

/* Deletes about so many in each hundred, at random, and returns how many are left. */
size_t notes_thin(bess_db *db, const char *file, unsigned percent);

/* Checks them all, and returns how many there are. */
size_t notes_read(bess_db *db, const char *file);

/* As du would have it, without following links. */
uint64_t disk_use(const char *path);
