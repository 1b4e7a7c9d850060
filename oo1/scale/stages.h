/* What one store goes through at one size. Each stage runs in a process of its own, so that it starts with no
 * memory of the last, and can be killed. */
#pragma once

#include "oo1/stores/store.h"

enum stage { STAGE_LOAD, STAGE_WORK, STAGE_CRASH, STAGE_RECOVER, STAGE_COUNT };

extern const char *const stage_names[STAGE_COUNT];

enum scale_figure {
    SCALE_LOAD_NS,
    SCALE_LOOKUP_NS,
    SCALE_TRAVERSE_NS,
    SCALE_UPDATE_ONE_US,
    SCALE_UPDATE_ALL_NS,
    SCALE_INSERT_NS,
    SCALE_OPEN_US,
    SCALE_RECOVER_US,
    SCALE_LOAD_USED_MIB,
    SCALE_WORK_USED_MIB,
    SCALE_WORK_RESIDENT_MIB,
    SCALE_LOADED_DISK_MIB,
    SCALE_WORKED_DISK_MIB,
    SCALE_WRITTEN_BYTES, /* negative if there is no device */
    SCALE_FIGURES
};

struct subject {
    const struct store_kind *kind;
    struct settings settings;
    uint64_t audit_cache_bytes; /* the audit is not measured, so it may as well be quick */
    struct workload workload;
    double figures[SCALE_FIGURES];
    struct answer answer; /* the sum of the latest stage's */
    struct answer audit;
};

/* Takes the subject through its next stage. */
bool stage_run(enum stage stage, struct subject *subject);
