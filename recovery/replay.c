#include "recovery/replay.h"

#include "bess/base/memory.h"

enum { ASK_PAGES = 256 };

struct replayed_page {
    struct progress progress;
    uint64_t follows; /* `through` of the record before, in this scan */
    uint64_t awaited;
};

int replay_begin(struct replay *replay, struct share *share, struct dpt *dpt, struct link *link)
{
    *replay = (struct replay){.share = share, .dpt = dpt, .link = link};
    list_each (at, &dpt->order)
        if (!map_add_new(&replay->pages, CONTAINER_OF(at, struct dpt_entry, order)->page,
                         sizeof(struct replayed_page)))
            return fail_memory();
    return BESS_OK;
}

void replay_free(struct replay *replay)
{
    map_free(&replay->pages, sizeof(struct replayed_page));
}

uint64_t replay_awaited(const struct replay *replay, uint32_t page)
{
    return ((const struct replayed_page *)map_at(&replay->pages, page))->awaited;
}

/* No flush notice counts until the server has all of a page's records. So this must follow the server's
 * answer at once, or a notice in between would be missed. */
static int retire_if_done(struct replay *replay, uint32_t number, struct numbers *done)
{
    struct replayed_page *page = map_at(&replay->pages, number);
    struct dpt_entry *entry = map_at(&replay->dpt->pages, number);
    if (page->progress.covered < entry->through)
        return BESS_OK;
    int rc = done ? numbers_add(done, number) : BESS_OK;
    if (rc)
        return rc;
    entry->shipped_through = entry->through;
    entry->shipped_lsn = share_end(replay->share);
    if (page->progress.stable >= entry->through)
        dpt_remove(replay->dpt, entry);
    map_remove(&replay->pages, number);
    memory_delete(page);
    return BESS_OK;
}

/* Sets *unsent if a page has records that the server has not received, or had no room to hold. */
static int ask_progress(struct replay *replay, struct numbers *done, bool *unsent)
{
    struct numbers pages = {0};
    int rc = numbers_reserve(&pages, replay->pages.count);
    map_each (entry, &replay->pages)
        if (!rc)
            pages.items[pages.count++] = entry->key;
    numbers_sort(&pages);
    for (size_t first = 0; !rc && first < pages.count; first += ASK_PAGES) {
        struct progress answers[ASK_PAGES];
        size_t count = min64(ASK_PAGES, pages.count - first);
        rc = replay->link->calls->covered(replay->link, pages.items + first, count, answers);
        for (size_t i = 0; !rc && i < count; i++) {
            uint32_t number = (uint32_t)pages.items[first + i];
            struct replayed_page *page = map_at(&replay->pages, number);
            const struct dpt_entry *entry = map_at(&replay->dpt->pages, number);
            *unsent |= answers[i].received < entry->through;
            page->progress = answers[i];
            if (replay->scanned)
                rc = retire_if_done(replay, number, done);
        }
    }
    numbers_free(&pages);
    return rc;
}

static int replay_record(const struct record *record, void *arg)
{
    struct replay *replay = arg;
    const struct change_head *head = &record->head;
    bool about_page = record_is_change(record) || record->kind == RECORD_CALLBACK;
    struct replayed_page *page = about_page ? map_get(&replay->pages, head->page) : NULL;
    struct dpt_entry *entry = page ? dpt_find(replay->dpt, head->page) : NULL;
    if (!entry || record->lsn < entry->redo_lsn)
        return BESS_OK;
    if (!page->awaited && head->psn >= page->progress.covered)
        page->awaited = record->after.node;
    struct ship ship = {.page = head->page,
                        .through = head->psn + 1,
                        .patch = record->patch,
                        .replayed = true,
                        .follows = page->follows,
                        .after = record->after};
    entry->through = max64(entry->through, ship.through);
    page->follows = ship.through;
    if (ship.through <= page->progress.received)
        return BESS_OK;
    return replay->link->calls->ship(replay->link, share_mark(replay->share), &ship);
}

static int ship_records(struct replay *replay)
{
    uint64_t lsn = share_end(replay->share);
    map_each (entry, &replay->pages) {
        struct replayed_page *page = entry->value;
        *page = (struct replayed_page){.progress = page->progress};
        lsn = min64(lsn, ((const struct dpt_entry *)map_at(&replay->dpt->pages, entry->key))->redo_lsn);
    }
    int rc = record_scan(replay->share, lsn, replay_record, replay);
    replay->scanned |= !rc;
    return rc;
}

int replay_step(struct replay *replay, struct numbers *done)
{
    if (!replay->pages.count)
        return BESS_OK;
    bool unsent = !replay->scanned;
    int rc = ask_progress(replay, done, &unsent);
    if (rc || !unsent)
        return rc;
    rc = ship_records(replay);
    return rc ? rc : ask_progress(replay, done, &unsent);
}

int claim_changes(struct share *share, const struct transaction *transaction, struct lock_set *claims)
{
    for (uint64_t lsn = transaction->undo_next; lsn;) {
        struct record update;
        int rc = record_read_update(share, lsn, &update);
        if (!rc)
            rc = lock_set_add(claims, update.head.page, lock_on(patch_grains(update.patch), LOCK_EXCLUSIVE));
        if (rc)
            return rc;
        lsn = update.head.undo_next;
    }
    return BESS_OK;
}
