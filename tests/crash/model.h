/* The reference model: what the workload's database holds, and which such states a crash may leave. */
#pragma once

#include "tests/support/support.h"

enum { ITEMS = 24, TAGS = 48, LANES = 4, ALL_LANES = (1 << LANES) - 1, NOTHING = -1, PROMISED_MAX = 8 };

/* An array of cells in the index "items". Every `stride`th cell is in use, and those belong to the lanes in
 * turn. A change rewrites some lanes and leaves the rest, so a later one does not cover for a lost one. */
struct item {
    uint32_t count, stride; /* a count of 0 means that there is no such item */
    uint32_t stamps[LANES];
    int target; /* of its last cell's link */
    bool named; /* it is a root */
};

struct model {
    uint64_t serial; /* how many commits made it; stored in the root "serial" */
    struct item items[ITEMS];
    int tags[TAGS]; /* the items that the long keys of the index "tags" lead to */
};

/* The database must be in exactly one of the states from `floor` to `ceiling`. The floor is the last commit
 * that was acknowledged as durable; above it are lazy commits, and the one in flight. A writer that is killed
 * at any instruction leaves this true, so it can be in shared memory. */
struct promise {
    _Atomic uint64_t floor, ceiling;
    _Atomic bool exists; /* an open has succeeded */
    struct model states[PROMISED_MAX];
};

static inline struct model *promised(struct promise *promise, uint64_t serial)
{
    return &promise->states[serial % PROMISED_MAX];
}

void promise_init(struct promise *promise);

/* For use in a body. Each changes the database and the model alike. `lanes` has a bit for each. */
void model_begin(bess_db *db, struct model *model);
void model_create(bess_db *db, struct model *model, int id, size_t bytes, uint32_t stride);
void model_delete(bess_db *db, struct model *model, int id);
void model_stamp(bess_db *db, struct model *model, int id, unsigned lanes, uint32_t stamp, bool declared);
void model_link(bess_db *db, struct model *model, int id, int target);
void model_name(bess_db *db, struct model *model, int id, bool named);
void model_tag(bess_db *db, struct model *model, int tag, int id);

/* For use in a body. The last two fail the test if the database differs from the model. */
uint64_t stored_serial(bess_db *db);
void model_compare_item(bess_db *db, const struct model *model, int id);
void model_compare(bess_db *db, const struct model *model);
