#include "client/map/changes.h"

#include "bess/format/diff.h"
#include "client/map/guard.h"
#include "client/map/links.h"
#include "client/map/twins.h"
#include "client/object/large_guard.h"
#include "client/object/layout.h"

/* A written page stays open, and is compared at each commit, until that has cost about as much as the fault
 * that would open it again. Most pages are written once and left, so a page earns that patience only by
 * being written twice within it. Pages that were opened in a run shared one fault, and share the patience. */
enum { COMPARES_PER_FAULT = 64, PATIENCE_IN_RUN_MIN = 4, PATIENCE_UNEARNED = 2, TRACKED_MIN = 16 };

static uint32_t tracked_max(const bess_db *db)
{
    return max32(db->cache_pages / 4, TRACKED_MIN);
}

void changes_begin_transaction(bess_db *db)
{
    db->serial++;
    db->has_stale_holds = false;
    db->spill_at = tracked_max(db);
    db->streaks[ACCESS_WRITE] = (struct streak){0, 0};
    db->written_blocks = 0;
}

void changes_release_holds(bess_db *db)
{
    db->serial++;
    db->held_count = 0;
    db->lent_count += UINT16_MAX; /* longer than any loan */
}

void changes_note_opened(const bess_db *db, struct page *page, uint32_t run_count)
{
    page->opened_at = db->tick;
    page->patience = PATIENCE_UNEARNED;
    page->patience_max = (uint8_t)max32(COMPARES_PER_FAULT / run_count, PATIENCE_IN_RUN_MIN);
}

static void note_changed(const bess_db *db, struct page *page)
{
    if (page->changed_at && db->tick - page->changed_at <= page->patience_max)
        page->patience = page->patience_max;
    page->changed_at = db->tick;
}

static int fail_store(bess_db *db, const struct page *page, uint32_t at, const char *why)
{
    char place[PLACE_MAX];
    return fail(BESS_INVALID, "a store to %s %s", layout_describe(db, page_offset(page->number) + at, place),
                why);
}

static int check_allowed(bess_db *db, const struct page *page, const uint8_t *before, const uint8_t *after,
                         const struct words *changed)
{
    if (!db->read_only && !page->declared)
        return BESS_OK;
    struct word_walk walk = {.words = changed};
    for (uint32_t i; word_walk_next(&walk, &i);) {
        for (uint32_t at = i * WORD_BYTES; at < (i + 1) * WORD_BYTES; at++) {
            if (before[at] == after[at])
                continue;
            if (db->read_only)
                return fail_store(db, page, at, "was made in a read-only transaction, or outside any");
            if (!bit_test(page->declared, at))
                return fail_store(db, page, at, "lies outside every range declared with bess_write");
        }
    }
    return BESS_OK;
}

/* The rest of the page may be another node's. */
static int check_locked(bess_db *db, const struct page *page, const struct words *changed)
{
    if (page->lock == LOCK_EXCLUSIVE)
        return BESS_OK;
    struct grains stray =
        grains_without(grains_of_words(changed), db->port->calls->declared(db->port, page->number).exclusive);
    uint32_t offset, size;
    if (!grains_any(stray) || !grains_take(&stray, &offset, &size))
        return BESS_OK;
    return fail_store(db, page, bits_find(changed->bits, offset / WORD_BYTES, PAGE_WORDS, true) * WORD_BYTES,
                      "lies outside every object declared with bess_write");
}

/* Of bits that are not all zero. Most often there is one, and on plain x86-64 the builtin is a call. */
static uint32_t count_bits(uint64_t bits)
{
    return bits & (bits - 1) ? (uint32_t)__builtin_popcountll(bits) : 1;
}

/* By whole words, so it errs on the low side. */
static void count_savings(bess_db *db, struct page *page, const struct words *changed)
{
    uint32_t needed = 0;
    for (size_t i = 0; changed && i < COUNT_OF(changed->bits); i++) {
        uint64_t bits = changed->bits[i];
        if (bits)
            needed += count_bits(bits) * 2 * WORD_BYTES + count_bits(bits & ~(bits << 1)) * PATCH_RANGE_HEAD;
    }
    db->saved_within_bytes += page->asked_bytes - min32(page->asked_bytes, needed);
    page->asked_bytes = 0;
}

static int inspect(bess_db *db, const struct page *page, const uint8_t *before, const struct words *changed)
{
    int rc;
    enum page_kind kind;
    const struct slotted_page *segment = layout_segment(db, page->number, &kind, &rc);
    if (!segment)
        return kind == PAGE_LARGE_TREE ? large_inspect_node(db, page->number) : rc;
    rc = links_inspect(db, page, segment, changed);
    return rc ? rc : large_inspect_data(db, segment, page->number, before, changed);
}

static bool stays_tracked(const bess_db *db, const struct page *page, bool spilling)
{
    if (page_held(db, page))
        return true;
    if (spilling || page->access != ACCESS_WRITE)
        return false;
    return db->tick - max64(page->changed_at, page->opened_at) < page->patience;
}

/* Unless it fails, the page must then be retired if it does not stay tracked. */
static int log_page(bess_db *db, struct page *page, bool spilling)
{
    const uint8_t *before = page->twin, *after = page_bytes(db, page);
    uint8_t image[PAGE_BYTES];
    if (!db->user.in_place) {
        before = db->port->cache->store.base + page_offset(page->number);
        after = image;
        int rc = links_copy_out(db, page, image);
        if (rc)
            return rc;
    }
    struct words changed;
    db->compares++;
    bool differs = page_diff(before, after, page->saved, &changed);
    if (page->asked_bytes)
        count_savings(db, page, differs ? &changed : NULL);
    if (!differs)
        return BESS_OK;

    int rc = check_allowed(db, page, before, after, &changed);
    if (!rc)
        rc = check_locked(db, page, &changed);
    if (!rc)
        rc = inspect(db, page, before, &changed);
    if (rc)
        return rc;
    if (db->user.in_place)
        after = page_bytes(db, page); /* the inspection may have fetched pages */
    rc = db->port->calls->update(db->port, page->number, before, after, &changed);
    if (rc)
        return rc;
    note_changed(db, page);
    if (page->twin && stays_tracked(db, page, spilling))
        copy_words(page->twin, after, &changed);
    return BESS_OK;
}

static void retire(bess_db *db, struct page *page)
{
    if (page->access == ACCESS_WRITE)
        guard_set(db, page, ACCESS_READ);
    page_untrack(db, page);
}

/* The processor reads ahead only within a page, and only once it has missed there. */
static void look_ahead(const bess_db *db, const struct page *page)
{
    enum { LINES_AHEAD = 8 };
    __builtin_prefetch(page->in_tracked.next);
    for (size_t line = 0; page->saved == ALL_LINES && page->twin && line < LINES_AHEAD; line++) {
        __builtin_prefetch(page->twin + line * LINE_BYTES);
        __builtin_prefetch(page_bytes(db, page) + line * LINE_BYTES);
    }
}

static int log_tracked(bess_db *db, bool spilling)
{
    int rc = BESS_OK;
    list_each_safe (at, &db->tracked) {
        struct page *page = CONTAINER_OF(at, struct page, in_tracked);
        if (at->next != &db->tracked)
            look_ahead(db, CONTAINER_OF(at->next, struct page, in_tracked));
        pages_unpin(db);
        rc = log_page(db, page, spilling);
        if (rc)
            break;
        if (!stays_tracked(db, page, spilling))
            retire(db, page);
        rc = db->port->is_full ? db->port->calls->send(db->port) : BESS_OK;
        if (rc)
            break;
    }
    guard_flush(db);
    db->tick++;
    return rc;
}

int changes_log(bess_db *db)
{
    return log_tracked(db, false);
}

int changes_spill(bess_db *db)
{
    int rc = log_tracked(db, true);
    if (!rc)
        rc = db->port->calls->send(db->port);
    db->spill_at = max32(tracked_max(db), db->tracked_count + tracked_max(db) / 2); /* held pages stay */
    return rc;
}

void changes_discard(bess_db *db)
{
    list_each_safe (at, &db->tracked) {
        struct page *page = CONTAINER_OF(at, struct page, in_tracked);
        page->asked_bytes = 0;
        if (!db->user.in_place || page->copy == COPY_NONE) {
            page_invalidate(db, page);
            continue;
        }
        twin_restore(db, page);
        if (!stays_tracked(db, page, false))
            retire(db, page);
    }
    guard_flush(db);
    db->tick++;
}

void changes_close_all(bess_db *db)
{
    guard_close_all(db);
    list_each_safe (at, &db->tracked)
        page_untrack(db, CONTAINER_OF(at, struct page, in_tracked));
}
