/* Tracking a page: saving lines of it before they change, so that a diff can find what did. */
#pragma once

#include "client/map/pages.h"

/* Makes the page tracked, as yet with no more lines saved than it had. */
int page_track(bess_db *db, struct page *page);
void page_untrack(bess_db *db, struct page *page);

/* From now on any byte of a tracked page may change. */
void page_save_all(bess_db *db, struct page *page);

/* From now on a range of a tracked page may change. With verify=on, which `size` may be 0 for, a change
 * anywhere else is caught. */
int page_save_range(bess_db *db, struct page *page, uint32_t offset, uint32_t size);

/* Takes lines of the page, as they are now, to be what the log says. */
void twin_refresh(bess_db *db, const struct page *page, uint64_t lines);

/* Puts back what the log says, in a page that is changed in place. */
void twin_restore(bess_db *db, struct page *page);
void twins_free_spares(bess_db *db, uint32_t keep);

/* BESS_INVALID in a read-only transaction. */
int check_writable(const bess_db *db);

/* The page's bytes, for the library to change during this call; or NULL, with the failure in *status. */
void *page_edit(bess_db *db, uint32_t number, int *status);
