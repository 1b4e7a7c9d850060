/* One database's life, with a copy of its folder from each of several moments. */
#pragma once

#include "tests/damage/image.h"

enum moment_name {
    CLOSED_EARLIER,
    CLOSED,
    RUNNING_EARLIER, /* these three are of one process, which is killed at the last */
    RUNNING,
    KILLED,       /* in a transaction whose pages have been stolen */
    KILLED_AGAIN, /* after recovery and more commits, with no transaction running */
    CLOSED_LATER,
    MOMENT_COUNT,
};

struct moment {
    const char *name;
    struct image image;
    uint64_t commits;
    bool closed;
};

/* Has the history lived once, before the tests. */
void history_add(TCase *tests);

const struct moment *moment_of(enum moment_name name);

/* The same moment of another database that has done exactly the same. */
const struct moment *twin_moment_of(enum moment_name name);
