/* The chart of each store's speed over LMDB's, from saved runs of OO1 and of transfers. */
#pragma once

#include "oo1/charts/dots.h"
#include "oo1/settings.h"

#include <jansson.h>

/* Starts zeroed. */
struct peers {
    json_int_t parts, accounts; /* 0 until a run has given them */
    uint32_t counts[DOT_ROWS_MAX][INKS_MAX];
    double speeds[DOT_ROWS_MAX][INKS_MAX][SAVED_MAX];
};

/* Whether a report says that it is of OO1 or of transfers. */
bool peers_wants(const json_t *report);

/* Takes up to SAVED_MAX such reports. `path` is for messages. */
bool peers_add(struct peers *peers, const json_t *report, const char *path);

/* A dot is the median of the runs that have it. */
bool peers_write(struct peers *peers, const char *path);
