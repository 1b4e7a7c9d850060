/* For the transactions that read a whole database: a backup, a check and a dump. */
#pragma once

#include "client/handle.h"

/* In a deadlock, others give way to the running transaction. */
static inline void bulk_take_precedence(bess_db *db)
{
    db->user.retries = UINT32_MAX - 1;
}

/* How many pages to read at once. It is a power of two, so aligned runs stay within an extent. */
static inline uint32_t bulk_run_pages(const bess_db *db)
{
    return min32(FETCH_PAGES_MAX, 1U << highest_bit(db->cache_pages / 4));
}

/* Locks and fetches a run, and copies a range of it, which may be empty, from the node's frames. Those have
 * the pages as they are stored, wherever the handle has mapped them. */
static inline int bulk_read(bess_db *db, struct run run, struct range range, void *bytes)
{
    int rc = db->port->calls->acquire(db->port, run, LOCK_SHARED, false);
    if (!rc && range.size)
        memcpy(bytes, db->port->cache->store.base + range.offset, range.size);
    return rc;
}
