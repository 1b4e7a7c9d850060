#include "client/map/ranges.h"

#include "client/map/changes.h"
#include "client/map/fault.h"
#include "client/map/twins.h"

/* An address in the open view pins its pages until the transaction ends. So that a transaction of any size
 * runs in bounded memory, it holds only so many. After that it is lent addresses in the guarded view, where a
 * fault brings back an evicted page; they are kept open for system calls until a mebibyte more is lent. */
enum { HELD_MIN = 256, LOAN_PAGES = 256 + BESS_OBJECT_MAX / PAGE_BYTES + 1 };

struct piece {
    uint32_t offset, size;
};

static struct run run_of(uint64_t offset, size_t size)
{
    return (struct run){page_at(offset), page_at(offset + size - 1) - page_at(offset) + 1};
}

static struct piece piece_of(uint32_t page, uint64_t offset, size_t size)
{
    uint64_t start = max64(offset, page_offset(page)), end = min64(offset + size, page_offset(page + 1));
    return (struct piece){(uint32_t)(start % PAGE_BYTES), (uint32_t)(end - start)};
}

static bool may_hold(const bess_db *db, struct run run)
{
    uint32_t count = db->held_count, most = max32(db->cache_pages / 8, HELD_MIN);
    if (count + run.count <= most)
        return true;
    for (uint32_t number = run.first; run_holds(run, number); number++) {
        const struct page *page = page_find(db, number);
        count += !page || page->held_in != db->serial;
    }
    return count <= most;
}

static int lend(bess_db *db, struct run run, enum lock_mode mode)
{
    enum access access = mode == LOCK_EXCLUSIVE ? ACCESS_WRITE : ACCESS_READ;
    int rc = fault_open(db, run, access);
    for (uint32_t number = run.first; !rc && run_holds(run, number); number++) {
        struct page *page = map_at(&db->pages, number);
        page->lent_as = (uint8_t)max32(page_lent(db, page) ? page->lent_as : ACCESS_NONE, access);
        page->loan_paused = false;
        /* Lending one page again and again must not use up the other loans. */
        if (page->lent_till != db->lent_count + LOAN_PAGES)
            page->lent_till = ++db->lent_count + LOAN_PAGES;
    }
    return rc;
}

static struct page *use_object(bess_db *db, uint32_t number, struct piece declared, struct range object,
                               enum lock_mode mode, int *status)
{
    struct piece locked = piece_of(number, object.offset, object.size);
    struct declaration declaration = {number, mode, grains_of_range(locked.offset, locked.size), NO_GRAINS,
                                      false};
    if (mode == LOCK_EXCLUSIVE) { /* by whole lines, as they are compared */
        uint32_t start = declared.offset & -(uint32_t)LINE_BYTES,
                 last = (declared.offset + declared.size - 1) | (LINE_BYTES - 1);
        declaration.changing = grains_and(declaration.object, grains_of_range(start, last + 1 - start));
    }
    return page_use_object(db, &declaration, status);
}

static int hold(bess_db *db, uint32_t number, struct range range, struct range object, enum lock_mode mode)
{
    int rc;
    struct piece piece = piece_of(number, range.offset, range.size);
    struct page *page = db->port->whole_pages ? page_use(db, number, mode, &rc)
                                              : use_object(db, number, piece, object, mode, &rc);
    if (!page)
        return rc;
    db->held_count += page->held_in != db->serial;
    page->held_in = db->serial;
    if (mode == LOCK_SHARED && !db->verify)
        return BESS_OK;
    rc = page_track(db, page);
    page->asked_bytes += !rc && mode == LOCK_EXCLUSIVE ? PATCH_RANGE_HEAD + 2 * piece.size : 0;
    return rc ? rc : page_save_range(db, page, piece.offset, mode == LOCK_SHARED ? 0 : piece.size);
}

int range_declare(bess_db *db, struct range range, struct range object, enum lock_mode mode, void **address)
{
    struct run run = run_of(range.offset, range.size);
    if (!may_hold(db, run)) {
        *address = guarded_at(db, range.offset);
        return lend(db, run, mode);
    }
    *address = open_at(db, range.offset);

    /* The pages that are the object's alone can come together. */
    struct run inner =
        db->port->whole_pages || run.count < 2 ? run : (struct run){run.first + 1, run.count - 2};
    int rc = inner.count > 1 ? pages_acquire(db, inner, mode) : BESS_OK;
    for (uint32_t number = run.first; !rc && run_holds(run, number); number++)
        rc = hold(db, number, range, object, mode);
    return rc;
}

static int acquire_range(bess_db *db, struct range range, enum lock_mode mode, struct run *run)
{
    *run = range.size ? run_of(range.offset, range.size) : (struct run){0, 0};
    return run->count > 1 ? pages_acquire(db, *run, mode) : BESS_OK;
}

/* NULL stands for zeros. */
static int put_piece(bess_db *db, uint32_t number, struct piece piece, const uint8_t *bytes)
{
    int rc;
    struct page *page = page_use(db, number, LOCK_EXCLUSIVE, &rc);
    if (!page || (!bytes && all_zero(page_bytes(db, page) + piece.offset, piece.size)))
        return rc;
    rc = page_track(db, page);
    if (!rc)
        rc = page_save_range(db, page, piece.offset, piece.size);
    uint8_t *to = open_at(db, page_offset(number) + piece.offset);
    if (!rc && bytes)
        memcpy(to, bytes, piece.size);
    else if (!rc)
        memset(to, 0, piece.size);
    return rc;
}

int range_put(bess_db *db, struct range range, const void *bytes)
{
    struct run run;
    const uint8_t *next = bytes;
    int rc = acquire_range(db, range, LOCK_EXCLUSIVE, &run);
    for (uint32_t number = run.first; !rc && run_holds(run, number); number++) {
        struct piece piece = piece_of(number, range.offset, range.size);
        rc = put_piece(db, number, piece, next);
        next = next ? next + piece.size : NULL;
    }
    return rc;
}

int range_zero(bess_db *db, uint64_t offset, size_t size)
{
    return range_put(db, (struct range){offset, size}, NULL);
}

static int use_range(bess_db *db, struct range range, enum lock_mode mode)
{
    struct run run;
    int rc = acquire_range(db, range, mode, &run);
    for (uint32_t number = run.first; !rc && run_holds(run, number); number++)
        (void)page_use(db, number, mode, &rc);
    return rc;
}

int range_get(bess_db *db, struct range range, void *bytes)
{
    int rc = use_range(db, range, LOCK_SHARED);
    if (!rc)
        memcpy(bytes, open_at(db, range.offset), range.size);
    return rc;
}

int range_copy(bess_db *db, struct range from, uint64_t to)
{
    int rc =
        use_range(db, from, LOCK_EXCLUSIVE); /* it is on its way out, and an upgrade invites a deadlock */
    return rc ? rc : range_put(db, (struct range){to, from.size}, open_at(db, from.offset));
}
