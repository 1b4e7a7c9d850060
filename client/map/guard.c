#include "client/map/guard.h"

#include "client/map/windows.h"

#include <stdatomic.h>
#include <sys/mman.h>

/* Half of the default vm.max_map_count for all handles together, and a share that each can count on. */
enum { PROCESS_BOUNDARIES_MAX = 32000, HANDLE_BOUNDARIES_MIN = 1000, WINDOW_BOUNDARIES = 2 };

static _Atomic int64_t process_boundaries;

static void count_boundaries(bess_db *db, int64_t change)
{
    db->guard.boundaries += change;
    if (change)
        atomic_fetch_add_explicit(&process_boundaries, change, memory_order_relaxed);
}

void guard_count_windows(int64_t change)
{
    atomic_fetch_add_explicit(&process_boundaries, WINDOW_BOUNDARIES * change, memory_order_relaxed);
}

int64_t guard_mappings(const bess_db *db)
{
    return db->guard.boundaries + WINDOW_BOUNDARIES * (int64_t)db->guard.windowed;
}

bool guard_is_crowded(const bess_db *db)
{
    return guard_mappings(db) > HANDLE_BOUNDARIES_MIN &&
           atomic_load_explicit(&process_boundaries, memory_order_relaxed) > PROCESS_BOUNDARIES_MAX;
}

static bool protect(bess_db *db, struct run run, enum access access)
{
    static const int protections[] = {PROT_NONE, PROT_READ, PROT_READ | PROT_WRITE};
    db->protects++;
    return mprotect(guarded_at(db, page_offset(run.first)), page_offset(run.count), protections[access]) == 0;
}

static enum access access_of(const bess_db *db, uint32_t number)
{
    const struct page *page = page_find(db, number);
    return page ? page->access : ACCESS_NONE;
}

static void note_access(bess_db *db, struct page *page, enum access access)
{
    enum access left = access_of(db, page->number - 1), right = access_of(db, page->number + 1);
    count_boundaries(db,
                     (left != access) + (right != access) - (left != page->access) - (right != page->access));
    page->access = (uint8_t)access;
    page->whole_till = UINT64_MAX; /* nothing tells when an open page is used */
}

void guard_close_all(bess_db *db)
{
    windows_close_all(db);
    if (!db->guard.boundaries && !db->guard.pending.count)
        return;
    db->guard.pending.count = 0;
    bool closed = protect(db, (struct run){0, page_at(db->guard.region.mapped)}, ACCESS_NONE);
    invariant(closed); /* it splits no mapping */
    count_boundaries(db, -db->guard.boundaries);
    map_each (entry, &db->pages) {
        struct page *page = entry->value;
        page->referenced |= page->access != ACCESS_NONE;
        page->access = ACCESS_NONE;
    }
    map_each (entry, &db->pages) {
        struct page *page = entry->value;
        if (page_lent(db, page) && !page->loan_paused && page->lock != LOCK_NONE &&
            protect(db, (struct run){page->number, 1}, page->lent_as))
            note_access(db, page, page->lent_as);
    }
}

void guard_flush(bess_db *db)
{
    struct guard *guard = &db->guard;
    if (!guard->pending.count)
        return;
    if (guard_is_crowded(db) || !protect(db, guard->pending, guard->pending_access))
        guard_close_all(db);
    guard->pending.count = 0;
}

void guard_set(bess_db *db, struct page *page, enum access access)
{
    struct guard *guard = &db->guard;
    if (page->access == access)
        return;
    if (access != guard->pending_access || page->number != guard->pending.first + guard->pending.count)
        guard_flush(db);
    if (!guard->pending.count) {
        guard->pending.first = page->number;
        guard->pending_access = access;
    }
    guard->pending.count++;
    note_access(db, page, access);
}

void guard_close_run(bess_db *db, struct run run)
{
    for (uint32_t number = run.first; run_holds(run, number); number++) {
        struct page *page = page_find(db, number);
        if (page) {
            page->loan_paused = true;
            guard_set(db, page, ACCESS_NONE);
        }
    }
    guard_flush(db);
}

void guard_free(bess_db *db)
{
    count_boundaries(db, -db->guard.boundaries);
    region_free(&db->guard.region);
}
