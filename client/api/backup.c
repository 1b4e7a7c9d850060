/* bess_backup: a consistent copy of a database that others go on changing.
 *
 * The node watches for changes while the pages are copied, an extent in each transaction. Those that it names
 * are copied again, until few are left. One last transaction keeps its locks on what it copies, and looks
 * until it is named only pages that it has. At that moment each page's copy is its last committed state.
 *
 * Each page is shipped as it is copied, and all are written before the backup ends. So a page with no image
 * in the server's log since the backup began is on the disk exactly as in the backup, which repair counts on.
 */
#include "client/api/backup.h"

#include "bess/base/memory.h"
#include "client/api/attempt.h"
#include "client/api/bulk.h"
#include "client/api/open.h"
#include "client/backup/backups.h"

#include <time.h>

enum { FEW_PAGES = 64, ROUNDS_MAX = 8, STARTS_MAX = 8, LOOKS_MAX = 1 << 20 };

struct backup {
    bess_db *db;
    struct backups backups;
    struct progress_hook hook;
    struct page_set pending; /* not copied since they may have changed */
    struct page_set locked;  /* by the last transaction */
    uint64_t done;
    bool was_lost;

    struct watched watched;
    struct coming coming;      /* for the next look */
    struct numbers extents;    /* of `pending`, in order */
    struct page_survey survey; /* of the pages that are in `bytes` and `psns` */
    uint8_t *bytes;
    uint64_t psns[EXTENT_PAGES];
};

static int note_loss(struct backup *backup, int status)
{
    backup->was_lost |= status == WATCH_LOST;
    return status;
}

static int watch(struct backup *backup, enum watch_step step)
{
    struct port *port = backup->db->port;
    int rc = port->calls->watch(port, step, &backup->coming, &backup->watched);
    backup->coming.count = 0;
    return note_loss(backup, rc);
}

/* An extent that is new is copied whole: its first grant may be older than the watch. */
static int take_news(struct backup *backup)
{
    const struct watched *watched = &backup->watched;
    uint32_t *count = &backup->backups.label.extent_count;
    int rc = BESS_OK;
    for (; !rc && *count < extent_of(watched->page_count); ++*count)
        rc = page_set_add(&backup->pending, pages_of_run((struct run){*count * EXTENT_PAGES, EXTENT_PAGES}));
    for (uint32_t i = 0; !rc && i < min32(watched->count, WATCHED_MAX); i++)
        if (watched->extents[i].extent < *count)
            rc = page_set_add(&backup->pending, page_set_lacking(&backup->locked, watched->extents[i]));
    return rc;
}

static int look(struct backup *backup)
{
    for (uint32_t looks = 0; looks < LOOKS_MAX; looks++) {
        int rc = watch(backup, WATCH_LOOK);
        if (!rc)
            rc = take_news(backup);
        if (rc || !backup->watched.has_more)
            return rc;
    }
    return fail(BESS_BUSY, "\"%s\" changes faster than a backup can follow", backup->db->port->name);
}

static int read_pages(struct backup *backup)
{
    struct port *port = backup->db->port;
    uint32_t most = bulk_run_pages(backup->db);
    for (struct run run = {0, 0}; pages_next_run(&backup->survey.pages, most, &run);) {
        struct range range = {page_offset(run.first), page_offset(run.count)};
        int rc = bulk_read(backup->db, run, range, backup->bytes + page_offset(run.first % EXTENT_PAGES));
        if (rc)
            return rc;
    }
    return note_loss(backup, port->calls->survey(port, &backup->survey, backup->psns));
}

static int store_pages(struct backup *backup)
{
    int rc = backups_store(&backup->backups, &backup->survey.pages, backup->bytes, backup->psns);
    if (!rc)
        page_set_remove(&backup->pending, backup->survey.pages);
    return rc;
}

struct step {
    struct backup *backup;
    int (*work)(struct backup *backup);
};

/* Unwinding makes a conflict the library's, so that the step is run again. */
static int take_step(bess_db *db, void *arg)
{
    const struct step *step = arg;
    or_unwind(db, step->work(step->backup));
    return BESS_OK;
}

static int in_transaction(struct backup *backup, int (*work)(struct backup *backup))
{
    return bess_run(backup->db, BESS_READ_ONLY, take_step, &(struct step){backup, work});
}

static int copy_and_keep(struct backup *backup)
{
    int rc = read_pages(backup);
    if (!rc)
        rc = page_set_add(&backup->locked, backup->survey.pages);
    return rc ? rc : store_pages(backup);
}

static int list_pending(struct backup *backup)
{
    backup->extents.count = 0;
    int rc = numbers_reserve(&backup->extents, backup->pending.extents.count);
    map_each (entry, &backup->pending.extents)
        if (!rc)
            rc = numbers_add(&backup->extents, entry->key);
    numbers_sort(&backup->extents);
    return rc;
}

static struct extent_pages pending_at(const struct backup *backup, size_t index)
{
    return *(const struct extent_pages *)map_at(&backup->pending.extents, backup->extents.items[index]);
}

/* Whether the extents from `index` on are yet to be announced by a look. That also spares the pages among
 * them that have changed so far a second copy. */
static bool comes_next(struct backup *backup, size_t index)
{
    if (index % COMING_MAX)
        return false;
    backup->coming.count = min64(COMING_MAX, backup->extents.count - index);
    for (size_t i = 0; i < backup->coming.count; i++)
        backup->coming.extents[i] = pending_at(backup, index + i);
    return true;
}

/* The folder's disk may be slow, so it is written with no lock held. */
static int copy_fuzzily(struct backup *backup)
{
    uint64_t total = backup->done + page_set_count(&backup->pending);
    int rc = list_pending(backup);
    for (size_t i = 0; !rc && i < backup->extents.count; i++) {
        rc = comes_next(backup, i) ? in_transaction(backup, look) : BESS_OK;
        backup->survey = (struct page_survey){pending_at(backup, i), true};
        backup->done += pages_count(&backup->survey.pages);
        if (!rc)
            rc = in_transaction(backup, read_pages);
        if (!rc)
            rc = store_pages(backup);
        if (!rc)
            rc = tell_progress(backup->hook, backup->done, max64(backup->done, total));
    }
    return rc ? rc : in_transaction(backup, look);
}

/* Each round locks more, so the writers run out of pages that it lacks. */
static int cut(struct backup *backup)
{
    bulk_take_precedence(backup->db);
    page_set_free(&backup->locked);
    int rc;
    do {
        rc = list_pending(backup);
        for (size_t i = 0; !rc && i < backup->extents.count; i++) {
            rc = comes_next(backup, i) ? look(backup) : BESS_OK;
            backup->survey = (struct page_survey){pending_at(backup, i), false};
            if (!rc)
                rc = copy_and_keep(backup);
        }
        if (!rc)
            rc = look(backup);
    } while (!rc && backup->pending.extents.count);
    backup->backups.label.time = time(NULL);
    return rc;
}

static int begin_watch(struct backup *backup)
{
    struct backup_label *label = &backup->backups.label;
    page_set_free(&backup->pending);
    page_set_free(&backup->locked);
    backup->was_lost = false;
    int rc = watch(backup, WATCH_BEGIN);
    label->extent_count = 0;
    label->log = backup->watched.log;
    label->log_block = backup->watched.log_block;
    return rc ? rc : take_news(backup);
}

static int have_written(struct backup *backup)
{
    return watch(backup, WATCH_WRITE);
}

static int copy(struct backup *backup)
{
    int rc = in_transaction(backup, begin_watch);
    uint64_t before = UINT64_MAX;
    for (uint32_t round = 0; !rc && round < ROUNDS_MAX; round++) {
        uint64_t left = page_set_count(&backup->pending);
        if (left <= FEW_PAGES || left >= before)
            break;
        before = left;
        rc = copy_fuzzily(backup);
    }
    if (!rc)
        rc = in_transaction(backup, cut);
    return rc ? rc : in_transaction(backup, have_written);
}

/* After a lost connection every page is read again, but only those that differ are written. */
static int copy_until_whole(struct backup *backup)
{
    int rc = copy(backup);
    for (uint32_t starts = 1; rc == WATCH_LOST && backup->was_lost; starts++)
        rc = starts < STARTS_MAX
                 ? copy(backup)
                 : fail(BESS_UNAVAILABLE,
                        "the connection to the server of \"%s\" broke %d times during the backup",
                        backup->db->port->name, STARTS_MAX);
    struct failure cause;
    failure_keep(&cause, rc);
    (void)watch(backup, WATCH_END);
    return failure_report(&cause);
}

int handle_backup(bess_db *db, struct disk *disk, const char *folder, struct progress_hook hook,
                  struct backup_outcome *outcome)
{
    struct backup backup = {.db = db, .hook = hook, .bytes = memory_alloc(EXTENT_BYTES)};
    struct backups *backups = &backup.backups;
    int rc =
        backup.bytes ? backups_begin(backups, disk, folder, db->port->database, db->home) : fail_memory();
    if (!rc)
        rc = copy_until_whole(&backup);
    if (!rc)
        rc = backups_finish(backups);
    *outcome =
        (struct backup_outcome){backups->label.number, (uint64_t)backups->label.extent_count * EXTENT_PAGES,
                                backups->pages_stored, page_set_count(&backup.locked)};
    backups_close(backups);
    page_set_free(&backup.pending);
    page_set_free(&backup.locked);
    numbers_free(&backup.extents);
    memory_free(backup.bytes, EXTENT_BYTES);
    return rc;
}

int bess_backup(bess_db *db, const char *folder, bess_progress *progress, void *arg)
{
    int rc = check_idle_handle(db, __func__);
    if (rc)
        return rc;
    if (!folder || !*folder)
        return fail(BESS_INVALID, "bess_backup needs the path of a folder");
    /* Its own transactions would unwind that one, and leave the folder locked. */
    if (attempt_innermost())
        return fail(BESS_INVALID, "cannot call bess_backup during a transaction, on any handle");
    return handle_backup(db, system_disk(), folder, (struct progress_hook){progress, arg},
                         &(struct backup_outcome){0});
}
