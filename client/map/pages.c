#include "client/map/pages.h"

#include "bess/base/memory.h"
#include "bess/format/segment.h"
#include "client/map/guard.h"
#include "client/map/links.h"
#include "client/map/twins.h"
#include "client/object/layout.h"

#include <sys/mman.h>

static bess_db *db_of(struct node_user *user)
{
    return CONTAINER_OF(user, bess_db, user);
}

void page_invalidate(bess_db *db, struct page *page)
{
    guard_set(db, page, ACCESS_NONE);
    if (page->copy != COPY_NONE) {
        twin_restore(db, page);
        page->lost_lock = page->lock;
    }
    page->copy = COPY_NONE;
    page->lock = LOCK_NONE;
    if (page_held(db, page)) {
        db->has_stale_holds = true;
        return;
    }
    page_untrack(db, page);
    if (!db->user.in_place)
        db->file->store.discard(&db->file->store, (struct run){page->number, 1});
    map_remove(&db->pages, page->number);
    memory_delete(page);
}

static bool age(struct node_user *user, uint32_t number)
{
    bess_db *db = db_of(user);
    struct page *page = page_find(db, number);
    if (!page)
        return false;
    if (page_tracked(page) || page_held(db, page) || (db->attempt && page->call == db->call))
        return true;
    bool used = page->referenced || page->access != ACCESS_NONE;
    page->referenced = false;
    guard_set(db, page, ACCESS_NONE);
    return used;
}

static void recall(struct node_user *user, uint32_t number)
{
    struct page *page = page_find(db_of(user), number);
    if (page)
        page_invalidate(db_of(user), page);
}

static void settle(struct node_user *user)
{
    guard_flush(db_of(user));
}

/* Moving a relocated copy's links may need other pages, so that waits until the node's call has returned. */
static void merged(struct node_user *user, uint32_t number, struct grains grains)
{
    bess_db *db = db_of(user);
    struct page *page = page_find(db, number);
    if (page && page->twin)
        copy_grains(page->twin, open_at(db, page_offset(number)), grains);
    if (page && page->copy == COPY_CURRENT && !user->in_place)
        page->copy = COPY_STALE;
}

int pages_cover(bess_db *db, uint32_t page_count)
{
    if (page_count <= db->page_count)
        return BESS_OK;
    int rc = region_extend(&db->guard.region, db->file->descriptor, page_offset(page_count), PROT_NONE);
    if (!rc)
        db->page_count = page_count;
    return rc;
}

static int place(bess_db *db, uint32_t page_count)
{
    size_t size = page_offset(page_count);
    db->user.in_place = region_place_at(&db->guard.region, db->home, GRAVEYARD_BYTES, size);
    if (db->user.in_place) {
        db->file = &db->engine->cache;
        return BESS_OK;
    }
    db->file = &db->copies;
    int rc = page_file_open(&db->copies, db->cache_pages);
    return rc ? rc : region_place(&db->guard.region, GRAVEYARD_BYTES, size);
}

int pages_open(bess_db *db)
{
    struct engine *engine = db->engine;
    db->home = engine->home;
    db->cache_pages = engine->cache_pages;
    db->call = db->serial = db->tick = 1;
    db->user = (struct node_user){.age = age, .recall = recall, .settle = settle, .merged = merged};
    list_init(&db->user.in_node);
    list_init(&db->tracked);

    engine_lock(engine);
    uint32_t page_count = node_page_count(engine->node);
    int rc = place(db, page_count);
    if (!rc)
        rc = pages_cover(db, page_count);
    if (!rc)
        node_attach(engine->node, &db->user);
    engine_unlock(engine);
    db->shift = (uintptr_t)db->guard.region.base - db->home;
    return rc;
}

void pages_close(bess_db *db)
{
    engine_lock(db->engine);
    node_detach(&db->user);
    list_each_safe (at, &db->tracked) {
        struct page *page = CONTAINER_OF(at, struct page, in_tracked);
        twin_restore(db, page); /* a store outside any transaction must not stay in the shared cache */
        page_untrack(db, page);
    }
    engine_unlock(db->engine);
    twins_free_spares(db, 0);
    guard_free(db);
    page_file_close(&db->copies);
    map_free(&db->pages, sizeof(struct page));
    numbers_free(&db->suspects);
}

static struct page *pin(bess_db *db, uint32_t number)
{
    struct page *page = page_find(db, number);
    if (!page) {
        page = map_add_new(&db->pages, number, sizeof *page);
        if (!page)
            return NULL;
        page->number = number;
        list_init(&page->in_tracked);
    }
    page->call = db->call;
    return page;
}

/* Copying a page in may acquire others, those that describe it, and even ones of the same run. The grains in
 * `own` may have changes that are not yet logged. */
static int update_copy(bess_db *db, struct page *page, struct grains own)
{
    if (page->copy == COPY_CURRENT)
        return BESS_OK;
    int rc = db->user.in_place ? BESS_OK
                               : links_copy_in(db, page->number, page->copy == COPY_STALE ? own : NO_GRAINS);
    if (rc)
        return rc;
    twin_refresh(db, page, page->saved);
    page->copy = COPY_CURRENT;
    return BESS_OK;
}

static int take_up(bess_db *db, uint32_t number, enum lock_mode mode)
{
    struct page *page = map_at(&db->pages, number);
    int rc = update_copy(db, page, node_declared(&db->user, number).exclusive);
    if (rc)
        return rc;
    page->lock = (uint8_t)max32(page->lock, mode);
    page->whole_till = max64(page->whole_till, db->serial);
    return BESS_OK;
}

/* A stale copy must go too: the next update would keep a newly declared object as it stands. */
static void drop_if_unusable(bess_db *db, uint32_t number)
{
    struct page *page = page_find(db, number);
    if (page && page->copy != COPY_CURRENT)
        page_invalidate(db, page);
}

static int acquire(bess_db *db, struct run run, enum lock_mode mode, bool guess)
{
    /* Address space first: a database must not grow past what its creator can map. */
    uint32_t reach = (extent_of(run.first) + 1) * EXTENT_PAGES;
    if (reach > db->page_count + (mode == LOCK_EXCLUSIVE ? EXTENT_PAGES : 0) || !reach)
        return fail(BESS_CORRUPT, "\"%s\" refers to page %u, which it does not have", db->engine->name,
                    run.first);
    int rc = region_extend(&db->guard.region, db->file->descriptor, page_offset(reach), PROT_NONE);
    for (uint32_t number = run.first; !rc && run_holds(run, number); number++)
        rc = pin(db, number) ? BESS_OK : fail_memory();
    if (!rc) {
        engine_lock(db->engine);
        rc = (guess ? node_guess : node_acquire)(db->engine->node, &db->user, run, mode);
        reach = node_page_count(
            db->engine->node); /* links in these pages may lead to another node's new extents */
        engine_unlock(db->engine);
    }
    if (!rc)
        rc = pages_cover(db, reach);
    for (uint32_t number = run.first; !rc && run_holds(run, number); number++)
        rc = take_up(db, number, mode);

    for (uint32_t number = run.first; rc && run_holds(run, number); number++)
        drop_if_unusable(db, number);
    return rc;
}

static int declare(bess_db *db, struct page *page, const struct declaration *declaration)
{
    struct grains own = db->user.in_place ? NO_GRAINS : node_declared(&db->user, page->number).exclusive;
    engine_lock(db->engine);
    if (page->lock != LOCK_NONE && page->whole_till < db->serial) {
        node_narrow(&db->user, page->number);
        page->lock = LOCK_NONE;
    }
    int rc = node_declare(db->engine->node, &db->user, declaration);
    uint32_t reach = node_page_count(db->engine->node);
    engine_unlock(db->engine);
    if (!rc)
        rc = pages_cover(db, reach);
    return rc ? rc : update_copy(db, page, own);
}

struct page *page_use_object(bess_db *db, const struct declaration *declaration, int *status)
{
    struct page *page = pin(db, declaration->page);
    if (!page) {
        *status = fail_memory();
        return NULL;
    }
    page->referenced = true;
    *status = page->lock >= declaration->mode && page->whole_till >= db->serial
                  ? BESS_OK
                  : declare(db, page, declaration);
    if (*status)
        drop_if_unusable(db, declaration->page);
    return *status ? NULL : page;
}

static int reload(bess_db *db, struct page *page)
{
    pages_unpin(db);
    enum lock_mode whole = max32(page->lock, page->lost_lock);
    struct declaration again = {page->number, LOCK_SHARED, node_declared(&db->user, page->number).held,
                                NO_GRAINS};
    int rc = whole == LOCK_NONE ? declare(db, page, &again)
                                : pages_acquire(db, (struct run){page->number, 1}, whole);
    if (rc || !page_lent(db, page))
        return rc;
    enum page_kind kind;
    rc = layout_kind(db, page->number, &kind);
    page->loan_paused = kind != PAGE_DATA;
    guard_set(db, page, page->loan_paused ? ACCESS_NONE : page->lent_as);
    guard_flush(db);
    return rc;
}

int pages_acquire(bess_db *db, struct run run, enum lock_mode mode)
{
    return acquire(db, run, mode, false);
}

bool pages_guess(bess_db *db, struct run run, enum lock_mode mode)
{
    /* A refusal costs a round trip, and where one node's pages are, more usually follow. */
    enum { PAUSE_GUESSES = 8 };
    if (db->guess_pause) {
        db->guess_pause--;
        return false;
    }
    int rc = acquire(db, run, mode, true);
    db->guess_pause = rc == BESS_CONFLICT ? PAUSE_GUESSES : 0;
    return rc == BESS_OK;
}

int pages_reload_held(bess_db *db)
{
    if (!db->has_stale_holds)
        return BESS_OK;
    struct numbers stale = {0};
    int rc = BESS_OK;
    map_each (entry, &db->pages) {
        const struct page *page = entry->value;
        if (!rc && (page->copy == COPY_NONE ? page_held(db, page) : page_lent(db, page)))
            rc = numbers_add(&stale, page->number);
    }
    for (size_t i = 0; !rc && i < stale.count; i++)
        rc = reload(db, map_at(&db->pages, stale.items[i]));
    numbers_free(&stale);
    db->has_stale_holds = rc != BESS_OK;
    return rc;
}
