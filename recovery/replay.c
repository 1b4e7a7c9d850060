#include "recovery/replay.h"

#include "bess/base/memory.h"

struct progress {
    uint64_t covered, stable;
};

struct replay {
    struct log *log;
    struct dpt *dpt;
    struct link *link;
    struct map progress; /* by page, as the server had it when the replay began */
};

static int ask_progress(struct replay *replay)
{
    list_each (at, &replay->dpt->order) {
        struct dpt_entry *entry = CONTAINER_OF(at, struct dpt_entry, order);
        struct progress *progress = map_add_new(&replay->progress, entry->page, sizeof *progress);
        if (!progress)
            return fail_memory();
        int rc = replay->link->covered(replay->link, entry->page, &progress->covered, &progress->stable);
        if (rc)
            return rc;
        entry->shipped_through = 0; /* no notice counts until the last of the page's records has gone */
    }
    return BESS_OK;
}

static int replay_record(const struct record *record, void *arg)
{
    struct replay *replay = arg;
    const struct change_head *head = &record->head;
    struct dpt_entry *entry = record_is_change(record) ? dpt_find(replay->dpt, head->page) : NULL;
    if (!entry || record->lsn < entry->redo_lsn)
        return BESS_OK;
    entry->through = head->psn + 1;
    const struct progress *progress = map_at(&replay->progress, head->page);
    if (head->psn < progress->covered)
        return BESS_OK;
    struct ship ship = {.page = head->page, .through = entry->through, .patch = record->patch};
    return replay->link->ship(replay->link, log_mark_of(replay->log), &ship);
}

/* A page's last ship is either still to be written, and a notice will come, or was written during the
 * replay, when notices did not count. Ask which. */
static int drop_stable_pages(struct replay *replay)
{
    list_each_safe (at, &replay->dpt->order) {
        struct dpt_entry *entry = CONTAINER_OF(at, struct dpt_entry, order);
        struct progress *progress = map_at(&replay->progress, entry->page);
        int rc = BESS_OK;
        if (progress->stable < entry->through)
            rc = replay->link->covered(replay->link, entry->page, &progress->covered, &progress->stable);
        if (rc)
            return rc;
        entry->shipped_through = entry->through;
        entry->shipped_lsn = log_end(replay->log);
        if (progress->stable >= entry->through)
            dpt_remove(replay->dpt, entry);
    }
    return BESS_OK;
}

int replay(struct log *log, struct dpt *dpt, struct link *link)
{
    struct replay replay = {log, dpt, link, {0}};
    int rc = log_force(log, log_end(log));
    if (!rc)
        rc = ask_progress(&replay);
    if (!rc)
        rc = record_scan(log, dpt_redo_lsn(dpt, log_end(log)), replay_record, &replay);
    if (!rc)
        rc = drop_stable_pages(&replay);
    map_free(&replay.progress, sizeof(struct progress));
    return rc;
}

int claim_pages(struct log *log, const struct transaction *transaction, struct lock_set *claims)
{
    for (uint64_t lsn = transaction->undo_next; lsn;) {
        struct record update;
        int rc = record_read_update(log, lsn, &update);
        if (!rc)
            rc = lock_set_raise(claims, (struct run){update.head.page, 1}, LOCK_EXCLUSIVE);
        if (rc)
            return rc;
        lsn = update.head.undo_next;
    }
    return BESS_OK;
}
