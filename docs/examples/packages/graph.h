/* The stored graph of packages, and its two transactions: bodies for bess_run. */
#pragma once

#include "status.h"

#include <bess/bess.h>
#include <stdio.h>

/* A body's own failures are positive. Returning one rolls the transaction back. */
enum { NOTHING_LOADED = 1, UNKNOWN_PACKAGE };

struct load {
    const struct status *status;
    size_t installed_count; /* the result */
};

/* Takes a struct load. Replaces the graph, so that after a crash there is the whole old one or the new one.
 */
int graph_load(bess_db *db, void *argument);

struct query {
    const char *name;
    bool transitive;
    FILE *answer; /* gets the names in order, one a line */
};

/* Takes a struct query. Finds what depends on a package, or on a name that the package provides. */
int graph_query(bess_db *db, void *argument);
