/* The database and the transactions of a benchmark, all drawn from one seed. Knows nothing of any store. */
#pragma once

#include "oo1/workload/part.h"

#include <stdbool.h>

enum operation {
    OPERATION_LOOKUP,   /* visit the parts `ids` */
    OPERATION_TRAVERSE, /* visit all within seven hops of ids[0], depth first, with repeats */
    OPERATION_REVERSE,  /* the same against the connections */
    OPERATION_SCAN,     /* visit every part, in the index's order */
    OPERATION_AUDIT,    /* hash every field and link of the parts from 1 to `count` */

    /* These write, and commit durably unless the settings say lazily. */
    OPERATION_LOAD,       /* fill an empty store with `records`, whose lists are ready made */
    OPERATION_INSERT,     /* add `records`, and put each connection in its target's list */
    OPERATION_UPDATE_ONE, /* update the part ids[0] */
    OPERATION_UPDATE_ALL, /* update every part, in the index's order */
    OPERATION_TRANSFER,   /* update the parts `ids`, which a store may reach without its index */
};

/* One transaction. */
struct request {
    enum operation operation;
    uint32_t count;
    const uint32_t *ids;
    const struct record *records;
};

static inline bool request_writes(const struct request *request)
{
    return request->operation >= OPERATION_LOAD;
}

struct workload {
    uint64_t random;
    uint32_t loaded_count, part_count; /* without and with the inserts so far */
    struct record *loaded;             /* the part with id n is at n - 1 */
    uint32_t ids[LOOKUP_PARTS];
    struct record inserted[INSERT_PARTS];
};

/* For two parts or more. */
void workload_start(struct workload *workload, uint32_t part_count, uint64_t seed);

/* Makes the parts, which a load and a reverse traversal need. False, with a message, if memory runs out. */
bool workload_generate(struct workload *workload);
void workload_free(struct workload *workload);

/* A transaction on fresh random parts. What it points to lasts until the next call. */
struct request workload_next(struct workload *workload, enum operation operation);

const char *operation_name(enum operation operation);
