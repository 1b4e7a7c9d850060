/* The scratch folder of a run. It is the working directory meanwhile, so stores have short plain paths. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct workspace {
    char name[sizeof "bess-oo1.XXXXXX"];
};

/* Makes a fresh folder in `parent` and enters it. */
bool workspace_enter(struct workspace *workspace, const char *parent);

/* Steps up into the parent, and removes the folder with all that it holds. */
bool workspace_remove(const struct workspace *workspace);

/* Removes `path` with all that it holds, and waits for the disk, so that no later sync pays for it. */
bool files_remove(const char *path);

/* Drops the files under `path` from the kernel's page cache. None may be mapped. */
bool files_evict(const char *path);

/* The disk space that the files under `path` take. */
bool files_measure(const char *path, uint64_t *bytes);
