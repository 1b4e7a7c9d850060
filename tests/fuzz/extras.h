/* A second file for the sample, with objects that have moved, large ones and a migrated type; and things to
 * do to it. */
#pragma once

#include "tests/fuzz/sample.h"

enum extras_action {
    EXTRA_READ,
    EXTRA_RESIZE,
    EXTRA_NEAR,
    EXTRA_DELETE,
    EXTRA_SCAN,
    EXTRA_FILE,
    EXTRA_MIGRATE,
    EXTRA_LARGE_READ,
    EXTRA_LARGE_WRITE,
    EXTRA_LARGE_INSERT,
    EXTRA_LARGE_DELETE,
    EXTRA_LARGE_TRUNCATE,
    EXTRA_COMPACT, /* no body can do this, so it is the caller's */
    EXTRA_ACTIONS,
};

/* Bodies. The second takes a struct action. */
int extras_fill(bess_db *db, void *unused);
int extras_act(bess_db *db, void *action);
