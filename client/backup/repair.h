#pragma once

#include "client/backup/backups.h"
#include "client/backup/progress.h"

struct repair_outcome {
    uint32_t files; /* that were lost, cut short or damaged at the head */
    uint64_t pages;
};

/* Rebuilds what is damaged in the closed database at `path`, from an open backup, the archive and the
 * server's log. It goes through those logs twice for each `batch` of damaged extents, which take 4 KiB of
 * memory each. Whatever stops it, each page is either right or still seen to be damaged. */
int repair(struct backups *backups, const char *path, uint32_t batch, struct progress_hook hook,
           struct repair_outcome *outcome);
