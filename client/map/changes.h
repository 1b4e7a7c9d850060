/* Turning what a transaction has changed into log records, one a page, or throwing it away. */
#pragma once

#include "client/map/pages.h"

void changes_begin_transaction(bess_db *db);

/* Lets go of the addresses that the transaction was given. Comes before its last log or discard. */
void changes_release_holds(bess_db *db);

/* Logs every tracked page that has changed. Pages that have been idle for long enough are closed.
 * The port must send before the next: a handle with copies compares them with the frames. */
int changes_log(bess_db *db);

/* Logs and closes the tracked pages, because there are too many. */
int changes_spill(bess_db *db);

/* Undoes what has not been logged. */
void changes_discard(bess_db *db);

/* Between transactions, closes every page, so that any access faults. */
void changes_close_all(bess_db *db);

/* The start of a library call or a fault. */
static inline int changes_begin_call(bess_db *db)
{
    int rc = db->tracked_count >= db->spill_at ? changes_spill(db) : BESS_OK;
    pages_unpin(db);
    return rc;
}

/* Notes that a page has become writable, as one of `run_count`. */
void changes_note_opened(const bess_db *db, struct page *page, uint32_t run_count);
