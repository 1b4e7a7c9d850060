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

/* Closes every page but the lent ones. */
void guard_close_all(bess_db *db);

/* Closes pages that are changing their kind. */
void guard_close_run(bess_db *db, struct run run);
void guard_free(bess_db *db);
