/* Protection in the guarded view. Changes to neighbouring pages are gathered into one system call.
 *
 * Every change of access between neighbours costs a mapping, and a process has about 65,000. Closing is
 * always possible and always safe, since it leaves twins alone, so when mappings run short the whole view is
 * closed and pages come back by faults. That is why nothing here fails. */
#pragma once

#include "client/map/pages.h"

/* Takes effect by the next guard_flush, which must come before the program runs or page_bytes is used for a
 * page that was opened. The page may then turn out to be closed. */
void guard_set(bess_db *db, struct page *page, enum access access);
void guard_flush(bess_db *db);

/* Closes every page but the lent ones, and every window. */
void guard_close_all(bess_db *db);

/* Windows cost mappings too. Any thread may count them. */
void guard_count_windows(int64_t change);

/* About how many mappings guard_close_all would free. */
int64_t guard_mappings(const bess_db *db);

/* Whether mappings are running short, and this handle has more than its share. */
bool guard_is_crowded(const bess_db *db);

/* For a page that stays closed even after the whole view was. */
#define guard_fail_mappings(page)                                                                            \
    fail(BESS_LIMIT, "could not open page %u: the process has too many mappings; see vm.max_map_count",      \
         (page))

/* Closes pages that are changing their kind. */
void guard_close_run(bess_db *db, struct run run);
void guard_free(bess_db *db);
