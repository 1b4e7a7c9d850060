/* Beginning and ending transactions and savepoints, in each database of a group. */
#include "client/api/attempt.h"

#include "client/map/changes.h"
#include "client/map/guard.h"
#include "client/map/links.h"
#include "client/object/types.h"

/* No one sees a deadlock that spans databases, so a wait this long is taken for one. Such a deadlock lasts as
 * long as its least patient member waits, and those who queue behind it are retried too. So a retry only may
 * wait longer: if each did, all would soon be slow to give up. */
static uint64_t choose_patience_ms(const bess_db *db, uint32_t retries)
{
    enum { FIRST_MS = 10, SHIFT_MAX = 6 };
    uint64_t chance = ((uintptr_t)db + system_clock()->now_ms(system_clock())) * 0x9e3779b97f4a7c15 >> 32;
    uint64_t least_ms = (uint64_t)FIRST_MS << (chance >> 16) % (min32(retries / 2, SHIFT_MAX) + 1);
    return least_ms + chance % least_ms;
}

static void abort_begun(const struct group *group)
{
    each_member (member, group) {
        if (member->begun)
            member->port->calls->abort(member->port);
        member->begun = false;
    }
}

/* The other databases may be out of reach, and may not be needed. Any that is not ready begins at its first
 * use, in later transactions too: each attempt at a silent server takes a second or more. */
int transaction_begin(bess_db *db, unsigned flags, uint32_t retries, uint64_t wait_ms)
{
    const struct group *group = db->group;
    uint64_t patience_ms = group->count > 1 ? choose_patience_ms(db, retries) : 0;
    each_member (member, group) {
        member->user.read_only = (flags | member->flags) & BESS_READ_ONLY;
        member->user.no_restore = flags & BESS_NO_RESTORE;
        member->user.retries = retries;
        member->user.wait_ms = member == db ? wait_ms : 0;
        member->user.patience_ms = patience_ms;
    }
    int rc = pages_begin(db);
    each_member (member, group) {
        if (!rc && !member->away) {
            int own = pages_begin(member);
            member->away = !member->begun;
            rc = member->begun ? own : BESS_OK;
        }
        member->user.wait_ms = wait_ms;
    }
    if (rc) {
        struct failure cause;
        failure_keep(&cause, rc);
        abort_begun(group);
        return failure_report(&cause);
    }
    each_member (member, group)
        changes_begin_transaction(member);
    return BESS_OK;
}

static void set_attempt(const struct group *group, struct attempt *attempt)
{
    each_member (member, group) {
        member->attempt = attempt;
        member->read_only = attempt && (attempt->read_only || member->flags & BESS_READ_ONLY);
    }
}

void attempt_enter(struct attempt *attempt)
{
    struct mark *mark = attempt->marks;
    each_member (db, attempt->db->group)
        *mark++ = (struct mark){attempt->parent ? db->port->calls->savepoint(db->port) : 0, db->space_changes,
                                db->type_changes, db->suspects.count};
    list_init(&attempt->deferred);
    list_init(&attempt->scratch);
    attempt->running = true;
    set_attempt(attempt->db->group, attempt);
}

/* So that the savepoint is a place in the log. */
int savepoint_begin(const bess_db *db)
{
    int rc = BESS_OK;
    each_member (member, db->group) {
        if (!rc)
            rc = changes_log(member);
        if (!rc)
            rc = member->port->calls->send(member->port);
    }
    return rc;
}

/* Drops the changes that are not logged, and what the handle remembers of things that a rollback takes away.
 */
static void discard(bess_db *db, const struct mark *mark)
{
    changes_discard(db);
    db->suspects.count = mark->suspects;
    db->tree_changes++;
    db->rollbacks++;
    if (db->type_changes != mark->type_changes)
        types_roll_back(db, mark->type_changes);
    if (db->space_changes != mark->space_changes) {
        guard_close_all(db);
        db->has_stale_holds = true; /* a lent page may have changed its kind */
    }
}

static int log_and_check(const struct attempt *attempt)
{
    int rc = BESS_OK;
    const struct mark *mark = attempt->marks;
    each_member (db, attempt->db->group) {
        if (!rc)
            rc = changes_log(db);
        if (!rc && (attempt->parent || db->suspects.count))
            rc = db->port->calls->send(db->port);
        if (!rc)
            rc = links_judge_suspects(db, mark->suspects);
        mark++;
    }
    return rc;
}

static int commit_ports(bess_db *const *members, size_t count, bool lazy)
{
    struct port *ports[GROUP_MAX];
    for (size_t i = 0; i < count; i++)
        ports[i] = members[i]->port;
    int rc = members[0]->port->calls->commit(ports, count, lazy);
    for (size_t i = 0; i < count; i++)
        members[i]->begun = members[i]->user.running;
    return rc;
}

/* The transaction has all its locks, so where it only read it may end first. */
static int commit(const struct attempt *attempt)
{
    bess_db *writers[GROUP_MAX];
    size_t count = 0;
    each_member (db, attempt->db->group) {
        if (!db->begun || !db->port->calls->has_changes(db->port))
            continue;
        if (count && db->port->committer != writers[0]->port->committer &&
            !(db->port->two_phase && writers[0]->port->two_phase))
            return fail_different_logs(writers[0]->port->name, db->port->name);
        writers[count++] = db;
    }
    int rc = BESS_OK;
    bool lazy = attempt->lazy || attempt->read_only;
    each_member (db, attempt->db->group)
        if (!rc && db->begun && !db->port->calls->has_changes(db->port))
            rc = commit_ports(&db, 1, lazy || (count && db->port->committer == writers[0]->port->committer));
    return rc || !count ? rc : commit_ports(writers, count, lazy);
}

/* A body's own verdict rests on what it read, as much as a commit does. */
static int confirm_verdict(const struct group *group)
{
    each_member (db, group) {
        int rc = db->begun ? db->port->calls->confirm(db->port) : BESS_OK;
        if (rc)
            return rc == BESS_UNAVAILABLE ? BESS_CONFLICT : rc;
    }
    return BESS_OK;
}

int transaction_end(struct attempt *attempt, int status)
{
    const struct group *group = attempt->db->group;
    each_member (db, group) {
        db->away &= !db->begun;
        changes_release_holds(db);
    }
    bool commits = !status;
    if (commits)
        status = attempt->status = log_and_check(attempt);
    else if (!attempt->status && (attempt->status = confirm_verdict(group)))
        status = attempt->status;

    /* Once the node has been told, the handles are no longer this thread's alone. */
    set_attempt(group, NULL);
    each_member (db, group)
        if (db->verify && !status)
            changes_close_all(db);
    if (!status)
        status = commit(attempt);
    attempt->conflicted = status == BESS_CONFLICT && (commits || attempt->status);
    if (!status)
        return BESS_OK;

    /* What follows may meet failures of its own, which must not replace the message that the program will
     * read. */
    struct failure cause;
    failure_keep(&cause, status);
    for (size_t i = 0; i < group->count; i++) {
        bess_db *db = group->members[i];
        if (db->begun)
            discard(db, &attempt->marks[i]);
        if (db->begun && db->verify)
            changes_close_all(db);
    }
    abort_begun(group);
    return failure_report(&cause);
}

static int roll_back(const struct attempt *attempt)
{
    const struct group *group = attempt->db->group;
    int rc = BESS_OK;
    for (size_t i = 0; !rc && i < group->count; i++) {
        bess_db *db = group->members[i];
        if (!db->begun)
            continue;
        discard(db, &attempt->marks[i]);
        rc = db->port->calls->rollback(db->port, attempt->marks[i].savepoint);
    }
    each_member (db, group)
        if (!rc)
            rc = pages_reload_held(db);
    return rc;
}

int savepoint_end(struct attempt *attempt, int status)
{
    if (!status)
        status = attempt->status = log_and_check(attempt);
    int outer_status = attempt->status == BESS_CONFLICT ? BESS_CONFLICT : BESS_OK;
    if (status && !outer_status) {
        struct failure cause;
        failure_keep(&cause, status);
        outer_status = roll_back(attempt);
        if (!outer_status)
            (void)failure_report(&cause);
    }
    /* Only the end of the whole transaction frees its locks, and half a rollback is no state to go on from.
     */
    for (struct attempt *around = attempt->parent; outer_status && around; around = around->parent)
        around->status = outer_status;
    set_attempt(attempt->db->group, attempt->parent);
    return status;
}
