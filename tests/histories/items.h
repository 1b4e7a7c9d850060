/* A model of a database whose pages keep changing their kind: arrays of several types that put links in
 * different words, found through an index with the longest keys. */
#pragma once

#include "tests/support/support.h"

enum { ITEMS = 120, SHAPES = 4, NO_ITEM = -1 };

/* An array of elements of three words. Word `shape` of each is a link, and the last shape has none. */
struct item {
    uint64_t birth; /* 0 for an item that does not exist */
    uint64_t value; /* from which every plain word follows; 0 while they are zero */
    uint32_t count, shape;
    int target; /* of every link */
};

struct model {
    struct item items[ITEMS];
};

static inline size_t item_bytes(const struct item *item)
{
    return (size_t)item->count * 3 * sizeof(uint64_t);
}

/* All of these run inside a body, and change the model only as they change the database. */
BESS_REF(uint64_t) item_find(bess_db *db, int id);
void item_create(bess_db *db, struct model *model, int id, uint64_t *random);
void item_delete(bess_db *db, struct model *model, int id);
void item_change(bess_db *db, struct model *model, int id, uint64_t *words, uint64_t *random);
void item_check(bess_db *db, const struct model *model, int id, const uint64_t *words);

/* A body that checks a whole model, and that the index has nothing else. */
int items_check(bess_db *db, void *model);
