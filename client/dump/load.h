/* Loading a dump: all of it is read first, and then stored in one transaction. `progress` is called with a
 * NULL argument. A failure that the input causes is BESS_INVALID or BESS_LIMIT, and names the line. */
#pragma once

#include "bess/bess.h"

struct plan;

/* Sets *plan to NULL if it fails. */
int plan_read(int descriptor, bess_progress *progress, struct plan **plan);

/* NULL is allowed. */
void plan_free(struct plan *plan);

/* BESS_INVALID if the database holds anything. */
int load_expect_empty(bess_db *db);

/* Makes that test too. */
int load_plan(bess_db *db, struct plan *plan, bess_progress *progress);
