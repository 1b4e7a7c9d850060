#include "client/map/pages.h"

#include "bess/base/memory.h"
#include "bess/format/segment.h"
#include "client/map/guard.h"
#include "client/map/links.h"
#include "client/map/twins.h"
#include "client/map/windows.h"
#include "client/object/layout.h"

#include <sys/mman.h>

static bess_db *db_of(struct node_user *user)
{
    return CONTAINER_OF(user, bess_db, user);
}

void page_invalidate(bess_db *db, struct page *page)
{
    windows_close(db, page);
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
    windows_close(db, page);
    bool used = page->referenced || page->access != ACCESS_NONE;
    page->referenced = false;
    guard_set(db, page, ACCESS_NONE);
    return used;
}

static void give_up(bess_db *db, struct page *page)
{
    if (db->port->apart && page->copy != COPY_NONE) {
        page->lost_lock = page->lock;
        page->copy = COPY_NONE;
    }
    page_invalidate(db, page);
}

static void recall(struct node_user *user, uint32_t number)
{
    struct page *page = page_find(db_of(user), number);
    if (page)
        give_up(db_of(user), page);
}

static void lose_all(struct node_user *user)
{
    bess_db *db = db_of(user);
    guard_close_all(db);
    for (size_t i = 0; i < db->pages.capacity;) {
        size_t count = db->pages.count;
        if (db->pages.entries[i].value)
            give_up(db, db->pages.entries[i].value);
        i += db->pages.count == count; /* or another page may have moved into this place */
    }
    guard_flush(db);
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

static bool has_address(const bess_db *db, const void *address)
{
    return guarded_offset(db, address) + GRAVEYARD_BYTES < page_offset(db->page_count) + GRAVEYARD_BYTES ||
           in_database(db, (uintptr_t)address - (uintptr_t)open_at(db, 0));
}

bess_db *pages_member_at(bess_db *db, const void *address)
{
    each_member (member, db->group)
        if (has_address(member, address))
            return member;
    return NULL;
}

/* Makes the guarded view reach the end of the database. */
static int cover(bess_db *db)
{
    uint32_t page_count = db->user.page_count;
    if (page_count <= db->page_count)
        return BESS_OK;
    int rc = region_extend(&db->guard.region, db->file->descriptor, page_offset(page_count), PROT_NONE);
    if (!rc)
        db->page_count = page_count;
    return rc;
}

/* A handle with copies may be at home all the same. */
static int place(bess_db *db, bool copies)
{
    size_t size = page_offset(db->user.page_count);
    bool at_home = region_place_at(&db->guard.region, db->home, GRAVEYARD_BYTES, size);
    db->user.in_place = at_home && !copies;
    db->file = db->user.in_place ? db->port->cache : &db->copies;
    int rc = db->user.in_place ? BESS_OK : page_file_open(&db->copies, db->cache_pages);
    return rc || at_home ? rc : region_place(&db->guard.region, GRAVEYARD_BYTES, size);
}

int pages_open(bess_db *db, bool copies)
{
    struct port *port = db->port;
    db->home = port->home;
    db->cache_pages = port->cache_pages;
    db->call = db->serial = db->tick = 1;
    db->user.age = age;
    db->user.recall = recall;
    db->user.settle = settle;
    db->user.merged = merged;
    port->lose_all = lose_all;
    list_init(&db->tracked);

    int rc = place(db, copies);
    if (!rc)
        rc = cover(db);
    db->shift = (uintptr_t)db->guard.region.base - db->home;
    return rc ? rc : port->calls->attach(port);
}

/* A store outside any transaction must not stay in the shared cache. */
static void undo_strays(struct node_user *user)
{
    list_each (at, &db_of(user)->tracked)
        twin_restore(db_of(user), CONTAINER_OF(at, struct page, in_tracked));
}

void pages_close(bess_db *db)
{
    db->port->calls->detach(db->port, undo_strays);
    windows_close_all(db);
    list_each_safe (at, &db->tracked)
        page_untrack(db, CONTAINER_OF(at, struct page, in_tracked));
    twins_free_spares(db, 0);
    guard_free(db);
    page_file_close(&db->copies);
    map_free(&db->pages, sizeof(struct page));
    numbers_free(&db->suspects);
}

int pages_begin(bess_db *db)
{
    if (db->begun)
        return BESS_OK;
    int rc = db->port->calls->begin(db->port);
    db->begun = !rc;
    return rc ? rc : cover(db);
}

static struct grains own_grains(bess_db *db, uint32_t number)
{
    return db->user.in_place ? NO_GRAINS : db->port->calls->declared(db->port, number).exclusive;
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
        list_init(&page->windows);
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
    int rc = update_copy(db, page, own_grains(db, number));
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
    int rc = pages_begin(db);
    if (rc)
        return rc;
    /* Address space first: a database must not grow past what its creator can map. */
    uint32_t reach = (extent_of(run.first) + 1) * EXTENT_PAGES;
    if (reach > db->page_count + (mode == LOCK_EXCLUSIVE ? EXTENT_PAGES : 0) || !reach)
        return fail(BESS_CORRUPT, "\"%s\" refers to page %u, which it does not have", db->port->name,
                    run.first);
    rc = region_extend(&db->guard.region, db->file->descriptor, page_offset(reach), PROT_NONE);
    for (uint32_t number = run.first; !rc && run_holds(run, number); number++)
        rc = pin(db, number) ? BESS_OK : fail_memory();
    if (!rc)
        rc = db->port->calls->acquire(db->port, run, mode, guess);
    if (!rc) /* links in these pages may lead to another node's new extents */
        rc = cover(db);
    for (uint32_t number = run.first; !rc && run_holds(run, number); number++)
        rc = take_up(db, number, mode);

    for (uint32_t number = run.first; rc && run_holds(run, number); number++)
        drop_if_unusable(db, number);
    return rc;
}

static int declare(bess_db *db, struct page *page, struct declaration *declaration)
{
    struct grains own = own_grains(db, page->number);
    declaration->narrows = page->lock != LOCK_NONE && page->whole_till < db->serial && !db->port->apart;
    if (declaration->narrows)
        page->lock = LOCK_NONE;
    bool whole;
    int rc = db->port->calls->declare(db->port, declaration, &whole);
    if (!rc)
        rc = cover(db);
    if (!rc)
        rc = update_copy(db, page, own);
    if (!rc && whole)
        page->lock = (uint8_t)max32(page->lock, declaration->mode);
    return rc;
}

/* Narrowing would cost a handle that is apart from its node a message. */
static bool covers(const bess_db *db, const struct page *page, enum lock_mode mode)
{
    return page->lock >= mode && (page->whole_till >= db->serial || db->port->apart);
}

struct page *page_use_object(bess_db *db, struct declaration *declaration, int *status)
{
    struct page *page = pin(db, declaration->page);
    if (!page) {
        *status = fail_memory();
        return NULL;
    }
    page->referenced = true;
    *status = covers(db, page, declaration->mode) ? BESS_OK : declare(db, page, declaration);
    if (*status)
        drop_if_unusable(db, declaration->page);
    return *status ? NULL : page;
}

static int reload(bess_db *db, struct page *page)
{
    pages_unpin(db);
    enum lock_mode whole = max32(page->lock, page->lost_lock);
    struct declaration again = {page->number, LOCK_SHARED,
                                db->port->calls->declared(db->port, page->number).held, NO_GRAINS, false};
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
