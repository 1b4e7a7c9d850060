#include "client/map/fault.h"

#include "bess/format/segment.h"
#include "client/map/changes.h"
#include "client/map/guard.h"
#include "client/map/twins.h"
#include "client/map/windows.h"
#include "client/object/forwards.h"
#include "client/object/layout.h"

/* A fault costs as much as fetching several pages or saving a dozen twins, so it opens a run. */
enum {
    RUN_PAGES_MAX = FETCH_PAGES_MAX,
    FIRST_READ_PAGES = 16, /* while the cache has room to spare */
    STREAK_GAP_PAGES = 16, /* a scan skips the pages of other kinds and other size classes */
    DENSE_BLOCK_MIN = 8,
    INSTRUCTION_PAGES_MAX = 8, /* that one instruction needs open at once */
};

bool fault_is_ours(const bess_db *db, const void *address)
{
    return guarded_offset(db, address) + GRAVEYARD_BYTES < db->guard.region.reserved + GRAVEYARD_BYTES;
}

static bool is_open(const bess_db *db, uint32_t number, enum access access)
{
    const struct page *page = page_find(db, number);
    return page && page->access >= access;
}

static bool all_open(const bess_db *db, struct run run, enum access access)
{
    for (uint32_t number = run.first; run_holds(run, number); number++)
        if (!is_open(db, number, access))
            return false;
    return true;
}

static uint64_t block_bit(uint32_t number)
{
    return UINT64_C(1) << number / RUN_PAGES_MAX % 64;
}

static void set_run(bess_db *db, struct run run, enum access access)
{
    for (uint32_t number = run.first; run_holds(run, number); number++) {
        struct page *page = map_at(&db->pages, number);
        if (page->access >= access)
            continue;
        if (access == ACCESS_WRITE) {
            changes_note_opened(db, page, run.count);
            db->written_blocks |= block_bit(number);
        }
        guard_set(db, page, access);
    }
    guard_flush(db);
}

static enum lock_mode lock_for(enum access access)
{
    return access == ACCESS_WRITE ? LOCK_EXCLUSIVE : LOCK_SHARED;
}

static int open_acquired(bess_db *db, struct run run, enum access access)
{
    int rc = BESS_OK;
    for (uint32_t number = run.first; !rc && access == ACCESS_WRITE && run_holds(run, number); number++)
        rc = page_track(db, map_at(&db->pages, number));
    if (rc)
        return rc;

    /* Running out of mappings closes everything. That is worth a second try only if it freed enough for the
     * several pages that one instruction can touch; otherwise the program would fault for ever. */
    bool may_retry = guard_mappings(db) > 16;
    set_run(db, run, access);
    if (may_retry && !all_open(db, run, access))
        set_run(db, run, access);
    for (uint32_t number = run.first; access == ACCESS_WRITE && run_holds(run, number); number++)
        page_save_all(db, map_at(&db->pages, number));
    if (!all_open(db, run, access))
        return guard_fail_mappings(run.first);
    return BESS_OK;
}

int fault_open(bess_db *db, struct run run, enum access access)
{
    int rc = pages_acquire(db, run, lock_for(access));
    return rc ? rc : open_acquired(db, run, access);
}

static struct run block_around(uint32_t number, uint32_t size)
{
    return (struct run){number - number % size, size};
}

/* The largest aligned block around a page in which a quarter of the pages have been opened already. */
static struct run dense_block(const bess_db *db, uint32_t number, enum access access)
{
    struct run whole = block_around(number, RUN_PAGES_MAX);
    uint64_t opened = 0;
    bool may_have_any = access == ACCESS_READ || db->written_blocks & block_bit(number);
    for (uint32_t i = 0; may_have_any && i < whole.count; i++) {
        const struct page *page = page_find(db, whole.first + i);
        if (page && page->access >= access && (access == ACCESS_READ || page->opened_at == db->tick))
            opened |= UINT64_C(1) << i;
    }
    for (uint32_t size = RUN_PAGES_MAX; opened && size >= DENSE_BLOCK_MIN; size /= 2) {
        struct run block = block_around(number, size);
        if (4 * (uint32_t)__builtin_popcountll(opened & bit_span(block.first - whole.first, size)) >= size)
            return block;
    }
    /* A program that keeps reading a database which fits the cache will soon want most of it. */
    bool will_spread =
        db->port->whole_pages && db->page_count <= db->cache_pages && db->pages.count >= RUN_PAGES_MAX;
    return block_around(number, access == ACCESS_WRITE ? 1 : will_spread ? RUN_PAGES_MAX : FIRST_READ_PAGES);
}

/* A reach that doubles along a sequential scan. While the cache has room it also grows with dense access;
 * once pages compete for the cache, guessing costs more than it saves. */
static struct run choose_reach(const bess_db *db, struct streak *streak, uint32_t number, enum access access)
{
    uint32_t most = min32(RUN_PAGES_MAX, db->cache_pages / 8);
    bool roomy = db->pages.count + 2 * (size_t)RUN_PAGES_MAX < db->cache_pages && most == RUN_PAGES_MAX;
    struct run reach = roomy ? dense_block(db, number, access) : (struct run){number, 1};
    if (streak->size && number - streak->end < STREAK_GAP_PAGES + streak->size) {
        uint32_t end = number + min32(min32(2 * streak->size, most), EXTENT_PAGES - number % EXTENT_PAGES);
        reach.count = max32(reach.first + reach.count, end) - reach.first;
        streak->size = min32(2 * streak->size, most);
    } else {
        streak->size = 1;
    }
    return reach;
}

/* Sets of kinds of page, with a bit for each. */
enum {
    WRITABLE = 1 << PAGE_DATA,
    READABLE = WRITABLE | 1 << PAGE_SLOTTED,
    WORTH_FETCHING = READABLE | 1 << PAGE_INDEX,
};

static bool is_among(const struct map_page *map, uint32_t number, unsigned kinds)
{
    uint8_t kind = map->kinds[number % EXTENT_PAGES];
    return kind <= PAGE_INDEX && kinds >> kind & 1;
}

/* A page, and its neighbours within the reach for as far as they are of those kinds. */
static struct run spread(const struct map_page *map, uint32_t number, struct run reach, unsigned kinds)
{
    struct run run = {number, 1};
    for (; run_holds(reach, run.first - 1) && is_among(map, run.first - 1, kinds); run.count++)
        run.first--;
    while (run_holds(reach, run.first + run.count) && is_among(map, run.first + run.count, kinds))
        run.count++;
    return run;
}

/* The index pages among them would otherwise cost a fault each. False if the mappings ran out. */
static bool open_readable(bess_db *db, const struct map_page *map, struct run fetched)
{
    for (uint32_t number = fetched.first; run_holds(fetched, number); number++)
        if (is_among(map, number, READABLE) && !is_open(db, number, ACCESS_READ))
            guard_set(db, map_at(&db->pages, number), ACCESS_READ);
    guard_flush(db);
    for (uint32_t number = fetched.first; run_holds(fetched, number); number++)
        if (is_among(map, number, READABLE) && !is_open(db, number, ACCESS_READ))
            return false;
    return true;
}

static int open_around(bess_db *db, const struct map_page *map, uint32_t number, enum access access)
{
    /* A scan's occasional slotted page lies elsewhere, and must not end its streak. */
    bool slotted = map->kinds[number % EXTENT_PAGES] == PAGE_SLOTTED;
    struct streak none = {0, 0};
    struct streak *streak = slotted ? &none : &db->streaks[access];
    struct run reach = choose_reach(db, streak, number, access);

    /* A program that declares its objects still follows their slots, and that must lock none of their pages.
     */
    unsigned allowed = slotted && !db->port->whole_pages ? ~(1U << PAGE_DATA) : ~0U;
    struct run run = spread(map, number, reach, allowed & (access == ACCESS_READ ? READABLE : WRITABLE));
    streak->end = run.first + run.count;

    /* Index pages cannot be opened, but they lie among the slotted ones. Once the reach has grown, it pays
     * to bring them all in one fetch. */
    bool widely = access == ACCESS_READ && reach.count > FIRST_READ_PAGES;
    struct run fetched = widely ? spread(map, number, reach, allowed & WORTH_FETCHING) : run;

    /* The neighbours are only a guess. Whatever is wrong with them must not fail the page that is needed. */
    if (fetched.count > 1 && pages_guess(db, fetched, lock_for(access))) {
        bool has_gaps = fetched.count > run.count && db->port->whole_pages;
        if ((!has_gaps || open_readable(db, map, fetched)) && open_acquired(db, run, access) == BESS_OK)
            return BESS_OK;
        /* That may have closed the instruction's other pages, and guesses around those would close this. */
        db->guess_pause = INSTRUCTION_PAGES_MAX;
    }
    return fault_open(db, (struct run){number, 1}, access);
}

static int fail_stray(const void *address)
{
    return fail(BESS_INVALID, "a pointer to %p leads to no object: it is stale, or has run past its object",
                address);
}

static int serve_forward(bess_db *db, uint64_t offset, bool is_store)
{
    const struct page *page = page_find(db, page_at(offset));
    if (is_store || (page && window_is_open(db, page)))
        return fail(BESS_INVALID,
                    "a store to a forward is not allowed: assign to (*ref)->field, not to *ref");
    return forward_open_window(db, page_at(offset));
}

int fault_serve(bess_db *db, const void *address, bool is_store)
{
    db->faults++;
    uint64_t offset = guarded_offset(db, address);
    char place[PLACE_MAX];
    if (-offset <= GRAVEYARD_BYTES && offset)
        return fail(BESS_INVALID, "a reference to a deleted object was followed, to %s",
                    layout_describe_grave(db, offset + GRAVEYARD_BYTES, place));
    if (!in_database(db, offset))
        return fail_stray(address);

    uint32_t number = page_at(offset);
    if (is_open(db, number, ACCESS_WRITE))
        return fail(BESS_INVALID, "the program tried to execute %s", layout_describe(db, offset, place));
    enum access access = is_store || is_open(db, number, ACCESS_READ) ? ACCESS_WRITE : ACCESS_READ;
    int rc = changes_begin_call(db);
    const struct map_page *map = rc ? NULL : page_read(db, map_page_of(number), &rc);
    if (!map)
        return rc;
    if (map->kinds[number % EXTENT_PAGES] == PAGE_FORWARD)
        return serve_forward(db, offset, is_store);
    if (!is_among(map, number, READABLE))
        return fail_stray(address);
    if (access == ACCESS_WRITE && !is_among(map, number, WRITABLE))
        return fail(BESS_INVALID, "a store to %s is not allowed: assign to (*ref)->field, not to *ref",
                    layout_describe(db, offset, place));
    if (access == ACCESS_WRITE && db->read_only)
        return fail(BESS_INVALID, "a store to %s was made in a read-only transaction",
                    layout_describe(db, offset, place));
    rc = types_vet(db, number);
    return rc ? rc : open_around(db, map, number, access);
}
