/* A database of numbered objects, each an array of 16-byte beads. Objects of one length lie side by side in
 * the order of their numbers. A bead's link follows from its value, so every read checks a link too. */
#pragma once

#include "tests/network/served.h"

typedef struct {
    int64_t value;
    const void *link;
} bead;

typedef BESS_REF(bead) bead_ref;

extern const bess_type bead_type;

/* What bead_value gives if the link is not the value's. */
enum { WRONG_LINK = -1 };

/* A handle, and its references to the two things that links lead to. So object 0 must not be deleted. */
struct shelf {
    bess_db *db;
    BESS_REF(bead_ref) directory;
    bead_ref first;
};

/* Makes the objects, all zero, in one transaction that follows no pointer to them. */
void shelf_fill(bess_db *db, int count, int (*length_of)(int object));

struct shelf shelf_of(bess_db *db);

/* Inside a body. These two declare the directory. An object that has been deleted is NULL. */
bead_ref shelf_get(const struct shelf *shelf, int object);
void shelf_put(const struct shelf *shelf, int object, bead_ref ref);

/* These touch nothing but the bead. */
int64_t bead_value(const struct shelf *shelf, const volatile bead *at);
void bead_set(const struct shelf *shelf, volatile bead *at, int64_t value);
