#include "client/map/twins.h"

#include "bess/base/memory.h"
#include "bess/format/diff.h"
#include "client/map/windows.h"

enum { DECLARED_BYTES = PAGE_BYTES / 8 };

static void *take_spare(bess_db *db)
{
    void *twin = db->spare_twins;
    db->spare_twins = *(void **)twin;
    db->spare_twin_count--;
    return twin;
}

void twins_free_spares(bess_db *db, uint32_t keep)
{
    while (db->spare_twin_count > keep)
        memory_free(take_spare(db), PAGE_BYTES);
}

int page_track(bess_db *db, struct page *page)
{
    if (page_tracked(page))
        return BESS_OK;
    if (db->user.in_place) {
        /* A spare needs no zeroing, which would cost a small transaction more than its diff does. */
        page->twin = db->spare_twins ? take_spare(db) : memory_alloc(PAGE_BYTES);
        if (!page->twin)
            return fail_memory();
    }
    list_append(&db->tracked, &page->in_tracked);
    db->tracked_count++;
    return BESS_OK;
}

static void allow_all(struct page *page)
{
    memory_free(page->declared, DECLARED_BYTES);
    page->declared = NULL;
}

void page_untrack(bess_db *db, struct page *page)
{
    if (!page_tracked(page))
        return;
    if (page->twin) {
        *(void **)page->twin = db->spare_twins;
        db->spare_twins = page->twin;
        db->spare_twin_count++;
    }
    allow_all(page);
    page->twin = NULL;
    page->saved = 0;
    list_remove(&page->in_tracked);
    db->tracked_count--;
}

void twin_refresh(bess_db *db, const struct page *page, uint64_t lines)
{
    if (page->twin)
        copy_lines(page->twin, page_bytes(db, page), lines);
}

void twin_restore(bess_db *db, struct page *page)
{
    struct words changed;
    windows_close(db, page);
    page->sound_tree = false;
    if (page->twin && page->copy != COPY_NONE &&
        page_diff(page->twin, page_bytes(db, page), page->saved, &changed))
        copy_grains(open_at(db, page_offset(page->number)), page->twin, grains_of_words(&changed));
}

static void save_lines(bess_db *db, struct page *page, uint64_t lines)
{
    twin_refresh(db, page, lines & ~page->saved);
    page->saved |= lines;
}

void page_save_all(bess_db *db, struct page *page)
{
    page->sound_tree = false;
    save_lines(db, page, ALL_LINES);
    allow_all(page);
}

int page_save_range(bess_db *db, struct page *page, uint32_t offset, uint32_t size)
{
    page->sound_tree = false;
    if (!db->verify) {
        save_lines(db, page, lines_of(offset, size));
        return BESS_OK;
    }
    if (!page->saved) {
        page->declared = memory_alloc(DECLARED_BYTES);
        if (!page->declared)
            return fail_memory();
        save_lines(db, page, ALL_LINES);
    }
    if (page->declared)
        bits_set(page->declared, offset, size);
    return BESS_OK;
}

int check_writable(const bess_db *db)
{
    return db->read_only ? fail(BESS_INVALID, "cannot change the database in a read-only transaction")
                         : BESS_OK;
}

void *page_edit(bess_db *db, uint32_t number, int *status)
{
    *status = check_writable(db);
    struct page *page = *status ? NULL : page_use(db, number, LOCK_EXCLUSIVE, status);
    if (page)
        windows_close(db, page);
    if (page && (page->saved != ALL_LINES || page->declared)) {
        *status = page_track(db, page);
        if (*status)
            return NULL;
        save_lines(db, page, ALL_LINES);
        allow_all(page);
    }
    return *status ? NULL : open_at(db, page_offset(number));
}
