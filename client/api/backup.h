#pragma once

#include "client/backup/progress.h"
#include "client/handle.h"

struct backup_outcome {
    uint32_t number;
    uint64_t pages, pages_stored;
    uint64_t pages_locked; /* at once, in the last transaction */
};

/* bess_backup with the folder on any disk. */
int handle_backup(bess_db *db, struct disk *disk, const char *folder, struct progress_hook hook,
                  struct backup_outcome *outcome);
