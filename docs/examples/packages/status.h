/* Reads dpkg's status file into a list of facts. Nothing here concerns BeSS. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct fact {
    const char *package;
    enum relation { IS_INSTALLED, DEPENDS_ON, PROVIDES } relation;
    const char *other; /* NULL for IS_INSTALLED */
};

struct status {
    char *text; /* the names point into it */
    struct fact *facts;
    size_t fact_count;
};

/* Gives the facts about installed packages, by bare name: versions and architectures are dropped, and each
 * alternative is a dependency. On failure it prints why. Call status_free either way. */
bool status_read(struct status *status, const char *path);
void status_free(struct status *status);
