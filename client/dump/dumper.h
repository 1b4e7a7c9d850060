/* What the files that write a dump share. They run in a body, and the public calls that they make may unwind,
 * so all that they hold is here. */
#pragma once

#include "client/dump/numbering.h"
#include "client/dump/writer.h"

struct dumper {
    bess_db *db;
    uint64_t records;
    struct numbering numbering;
    struct map covers; /* by type */
    struct writer writer;
    uint8_t data[BESS_OBJECT_MAX], row[BESS_OBJECT_MAX];
};

/* A record's start, up to its second member; and its end. */
void dump_begin(struct dumper *dumper, const char *kind);
int dump_end(struct dumper *dumper);

/* The id of what a link, root or index entry leads to. */
int dump_reference(struct dumper *dumper, uint64_t object);

/* The records of an object or a forward. */
int dump_object(struct dumper *dumper, uint64_t id);
