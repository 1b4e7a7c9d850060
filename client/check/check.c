/* The order of the passes, reading pages, and reporting. */
#include "client/check/state.h"

#include "bess/base/memory.h"
#include "client/api/attempt.h"
#include "client/api/bulk.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

__attribute__((format(printf, 4, 0))) static void report(struct check *check, bool damage, uint32_t page,
                                                         const char *format, va_list arguments)
{
    if (!check_going(check))
        return;
    char text[MESSAGE_MAX];
    (void)vsnprintf(text, sizeof text, format, arguments);
    if (damage && !check->totals.damage)
        failure_keep(&check->first_damage, fail(BESS_CORRUPT, "page %u: %s", page, text));
    check->totals.damage += damage;
    check->totals.notes += !damage;
    if (check->listener)
        check->listener(&(struct check_finding){damage, page, text}, check->arg);
}

void check_damage(struct check *check, uint32_t page, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    report(check, true, page, format, arguments);
    va_end(arguments);
}

void check_note(struct check *check, uint32_t page, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    report(check, false, page, format, arguments);
    va_end(arguments);
}

void check_stop(struct check *check, int status)
{
    if (check_going(check))
        failure_keep(&check->failure, status);
}

/* The checksums take one read of each page. How many the links take is not known, so the rest only nears the
 * end. */
static int tell_progress(struct check *check, uint32_t pages)
{
    enum { EVERY_PAGES = 64 };
    uint64_t before = check->reads;
    check->reads += pages;
    if (!check->progress || before / EVERY_PAGES == check->reads / EVERY_PAGES)
        return BESS_OK;
    return check->progress(NULL, check->reads, max64(check->reads, check->page_count) + check->page_count);
}

/* Reads the node's frames, not the handle's pages. To copy a page in, a relocated handle has to believe the
 * maps, slots and types that are in question here. */
static int fetch(struct check *check, struct run run, uint64_t offset, void *bytes, size_t size)
{
    int rc = tell_progress(check, run.count);
    return rc ? rc : bulk_read(check->db, run, (struct range){offset, size}, bytes);
}

bool check_read(struct check *check, uint64_t offset, void *bytes, size_t size)
{
    uint32_t page = page_at(offset);
    invariant(page < check->page_count && offset % PAGE_BYTES + size <= PAGE_BYTES);
    if (!check_going(check) || has_mark(check, page, MARK_UNREADABLE))
        return false;
    int rc = fetch(check, (struct run){page, 1}, offset, bytes, size);
    if (rc == BESS_CORRUPT) {
        set_mark(check, page, MARK_UNREADABLE);
        check_damage(check, page, "%s", bess_errmsg());
    } else if (rc) {
        check_stop(check, rc);
    }
    return rc == BESS_OK;
}

/* The page server tests each checksum as it reads. A run that fails is read again page by page. */
static void check_checksums(struct check *check)
{
    uint32_t step = bulk_run_pages(check->db);
    for (struct run run = {0, step}; run.first < check->page_count && check_going(check); run.first += step) {
        int rc = fetch(check, run, 0, NULL, 0);
        if (rc && rc != BESS_CORRUPT)
            check_stop(check, rc);
        for (uint32_t page = run.first; rc && run_holds(run, page); page++)
            (void)check_read(check, page_offset(page), NULL, 0);
    }
}

static void free_check(struct check *check)
{
    memory_free(check->pages, check->page_count);
    map_free(&check->segments, sizeof(struct known_segment));
    map_free(&check->forwards, sizeof(struct known_segment));
    check_free_types(check);
}

/* After a lost connection or lease. A finding that has been reported cannot be taken back. */
static int start_again(struct check *check)
{
    if (!check->census && (check->totals.damage || check->totals.notes))
        return fail(BESS_CONFLICT, "the check lost its connection to the server; run it again");
    if (check->census)
        check->census->forget(check->census);
    free_check(check);
    *check = (struct check){.db = check->db,
                            .listener = check->listener,
                            .arg = check->arg,
                            .census = check->census,
                            .progress = check->progress};
    return BESS_OK;
}

static int run_passes(bess_db *db, void *arg)
{
    struct check *check = arg;
    if (check->pages && start_again(check))
        return BESS_CONFLICT;

    bulk_take_precedence(db);
    /* With the header locked, a live database cannot grow. */
    int rc = fetch(check, (struct run){HEADER_PAGE, 1}, 0, NULL, 0);
    check->totals.pages = check->page_count = db->user.page_count;
    if (rc && rc != BESS_CORRUPT)
        attempt_unwind(db, rc);
    check->pages = memory_alloc(check->page_count);
    if (!check->pages)
        return fail_memory();

    if (!check->census)
        check_checksums(check);
    check_maps(check);
    check_segments(check);
    check_forwards(check);
    check_lists(check);
    check_files(check);
    check_catalog(check);
    check_object_types(check);
    check_leaks(check);
    if (!check->census)
        check_links(check);
    or_unwind(db,
              failure_report(&check->failure)); /* so that a conflict is the library's, and is run again */
    return BESS_OK;
}

static int run_check(struct check *check, struct check_totals *totals)
{
    int rc = bess_run(check->db, BESS_READ_ONLY, run_passes, check);
    free_check(check);
    if (totals)
        *totals = check->totals;
    if (rc || !check->totals.damage)
        return rc;
    return fail(BESS_CORRUPT, "\"%s\" has %" PRIu64 " %s %s", check->db->port->name, check->totals.damage,
                check->totals.damage == 1 ? "problem, on" : "problems, the first on",
                check->first_damage.message);
}

int check_database(bess_db *db, check_listener *listener, void *arg, struct check_totals *totals)
{
    return check_with_progress(db, listener, arg, NULL, totals);
}

int check_with_progress(bess_db *db, check_listener *listener, void *arg, bess_progress *progress,
                        struct check_totals *totals)
{
    return run_check(&(struct check){.db = db, .listener = listener, .arg = arg, .progress = progress},
                     totals);
}

int check_census(bess_db *db, struct census *census, struct check_totals *totals)
{
    return run_check(&(struct check){.db = db, .census = census, .progress = census->progress}, totals);
}
