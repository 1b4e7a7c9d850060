/* A handle's pages: what it may do with each, and how the library reaches them.
 *
 *   lock       access       tracked  means
 *   none       none                  is being acquired; or is held; or is there for objects that are declared
 *   shared     none, read            may be read
 *   exclusive  none, read   no       may be written once it is tracked
 *   any        any          yes      its `saved` lines may differ from what the log says
 *
 * Invariants:
 *
 * 1. A page that is writable in the guarded view is a data page, tracked, with every line saved.
 * 2. A pinned page stays in the cache. It is pinned while tracked, during the call that uses it, until the
 *    end of the transaction that holds it, and for a while after it was lent.
 * 3. So eviction never has to log anything. The tracked pages are bounded instead, and are logged between
 *    calls: no pointer from page_edit outlives its call.
 * 4. Without an exclusive lock on the whole page, only objects declared by the running transaction may
 * differ.
 *
 * At home a handle works in place on the node's frames, and a twin keeps the saved lines as logged.
 * Otherwise it works on copies, with their links moved if it is relocated, and the node's frame serves as the
 * twin. */
#pragma once

#include "client/handle.h"

enum copy { COPY_NONE, COPY_STALE, COPY_CURRENT }; /* stale: the frame has had a merge since it was made */

struct page {
    uint32_t number;
    uint8_t lock;        /* enum lock_mode, on the whole page */
    uint8_t copy;        /* enum copy */
    uint8_t lost_lock;   /* what `lock` was before the page was last invalidated */
    uint8_t access;      /* enum access */
    uint8_t lent_as;     /* enum access */
    bool loan_paused;    /* it has changed its kind since it was lent, which a rollback may undo */
    bool referenced;     /* used through the open view since the clock last came by */
    bool sound_tree;     /* checked as a page of a B+tree, and changed only as one since */
    bool windowed;       /* may have windows */
    uint64_t call;       /* the last that used it */
    uint64_t whole_till; /* the serial of the last transaction that may have used the whole page */
    uint64_t held_in;    /* the serial of the last transaction that was given its address in the open view */
    uint64_t lent_till;  /* the lent_count until which it must stay open in the guarded view */
    struct list windows;

    struct list in_tracked;
    uint64_t saved;
    uint8_t *twin;
    uint64_t *declared;   /* with verify=on, the bytes that may change; NULL if all may */
    uint64_t changed_at;  /* the tick of its last change, or 0 */
    uint64_t opened_at;   /* the tick at which it last became writable */
    uint32_t asked_bytes; /* of log, if each range declared since its last compare were logged as it is */
    uint8_t patience;     /* ticks without a change before it is closed */
    uint8_t patience_max;
};

/* Maps the database, at home if that is free, and attaches to the node. */
int pages_open(bess_db *db, bool copies);
void pages_close(bess_db *db);

/* Begins the transaction at the node, unless that has been done. */
int pages_begin(bess_db *db);

/* The member of the handle's group that has the address in a view or in its graveyard, or NULL. */
bess_db *pages_member_at(bess_db *db, const void *address);

/* Locks, fetches and pins a run. */
int pages_acquire(bess_db *db, struct run run, enum lock_mode mode);

/* The same for pages that may not be needed, if that can be done at once. */
bool pages_guess(bess_db *db, struct run run, enum lock_mode mode);

/* Locks an object, and fetches and pins its page; NULL, with the failure in *status, if it cannot. */
struct page *page_use_object(bess_db *db, struct declaration *declaration, int *status);

/* Drops the handle's copy of a page, with any change that has not been logged. Call guard_flush afterwards.
 */
void page_invalidate(bess_db *db, struct page *page);

/* After a rollback to a savepoint, brings back the invalidated pages whose addresses the program still has,
 * and opens those lent pages that are now data pages. */
int pages_reload_held(bess_db *db);

static inline struct page *page_find(const bess_db *db, uint32_t number)
{
    return map_get(&db->pages, number);
}

static inline bool page_tracked(const struct page *page)
{
    return !list_empty(&page->in_tracked);
}

static inline bool page_lent(const bess_db *db, const struct page *page)
{
    return page->lent_till > db->lent_count;
}

static inline bool page_held(const bess_db *db, const struct page *page)
{
    return page->held_in == db->serial || page_lent(db, page);
}

static inline uint8_t *open_at(const bess_db *db, uint64_t offset)
{
    return db->file->store.base + offset;
}

/* Where to read a page. A page that only one view touches takes one set of page table entries, not two.
 * Ask again after using any other page: a fetch may close the whole view, and the library must not fault. */
static inline const uint8_t *page_bytes(const bess_db *db, const struct page *page)
{
    uint64_t offset = page_offset(page->number);
    return page->access == ACCESS_NONE ? open_at(db, offset) : guarded_at(db, offset);
}

/* Pins a page that the handle has locked, for this call. */
static inline void page_touch(const bess_db *db, struct page *page)
{
    page->call = db->call;
    page->whole_till = max64(page->whole_till, db->serial);
    page->referenced = true;
}

/* The page, locked and pinned for this call; or NULL, with the failure in *status. */
static inline struct page *page_use(bess_db *db, uint32_t number, enum lock_mode mode, int *status)
{
    struct page *page = page_find(db, number);
    *status = BESS_OK;
    if (!page || page->lock < mode) {
        *status = pages_acquire(db, (struct run){number, 1}, mode);
        page = *status ? NULL : page_find(db, number);
    }
    if (page)
        page_touch(db, page);
    return page;
}

/* The page's bytes, for the library to read during this call; or NULL, with the failure in *status. */
static inline const void *page_read(bess_db *db, uint32_t number, int *status)
{
    return page_use(db, number, LOCK_SHARED, status) ? open_at(db, page_offset(number)) : NULL;
}

/* Unpins the pages that the library has been using. For the steps of a long read. */
static inline void pages_unpin(bess_db *db)
{
    db->call++;
}
