/* A database as JSON Lines. docs/dump.md describes the format. */
#pragma once

#include "bess/bess.h"

/* Writes one consistent state. After a failure, what has been written lacks the last line. `progress` is
 * called with a NULL argument, and inside the transaction. */
int dump_database(bess_db *db, int descriptor, bess_progress *progress);
