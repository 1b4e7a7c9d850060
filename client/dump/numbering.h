/* Gives a database's objects and forwards the ids that they have in a dump, from 1 up.
 *
 * Those that can share a page are numbered together, in the order of their slots. A load puts them in that
 * order again, whatever the holes among them were, so its dump is the same text. */
#pragma once

#include "client/dump/spill.h"
#include "client/handle.h"

/* All zero is an empty one. */
struct numbering {
    bess_progress *progress;
    uint64_t count;
    struct map groups;
    struct spill met, objects, ids;
};

/* Add each file, and then finish, which adds the forwards. */
int numbering_add_file(struct numbering *numbering, bess_db *db, uint32_t arena);
int numbering_finish(struct numbering *numbering, bess_db *db);

int numbering_object(struct numbering *numbering, uint64_t id, uint64_t *object);

/* For the offset of a slot. *id is 0 if nothing is there. */
int numbering_id(struct numbering *numbering, uint64_t object, uint64_t *id);

/* Leaves it empty. */
void numbering_free(struct numbering *numbering);
