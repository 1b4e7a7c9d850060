#pragma once

#include "client/backup/backups.h"
#include "client/backup/progress.h"

/* Makes a database of an open backup, in a folder that is new or empty. A failure leaves the folder as it
 * was. After a crash it holds no database, and may be named again. */
int restore(struct backups *backups, const char *target, struct progress_hook hook);
