/* bess_run: transactions, savepoints, and unwinding. */
#include "client/api/attempt.h"

#include "client/map/changes.h"
#include "client/map/guard.h"
#include "client/map/links.h"
#include "client/object/types.h"

static _Thread_local struct attempt *innermost;

struct attempt *attempt_innermost(void)
{
    return innermost;
}

struct attempt *attempt_of(const bess_db *db)
{
    struct attempt *attempt = innermost;
    while (attempt && attempt->db != db)
        attempt = attempt->outer;
    return attempt;
}

void attempt_unwind(bess_db *db, int status)
{
    struct attempt *failed = attempt_of(db);
    invariant(innermost);
    if (failed)
        failed->status = status;
    innermost->status = status;
    siglongjmp(innermost->jump, 1);
}

static int fail_inherited(void)
{
    return fail(BESS_INVALID, "a forked child cannot use its parent's handle");
}

bool call_begin(bess_db *db, const char *function)
{
    if (!db || !attempt_of(db)) {
        error_set("%s was called %s", function, db ? "outside a transaction of its handle" : "with NULL");
        if (innermost)
            attempt_unwind(db, BESS_INVALID);
        return false;
    }
    or_unwind(db, db->engine->inherited ? fail_inherited() : changes_begin_call(db));
    return true;
}

void call_copy_name(bess_db *db, const char *name, char copy[BESS_NAME_MAX + 1])
{
    size_t length = name ? strnlen(name, BESS_NAME_MAX + 1) : 0;
    if (!length || length > BESS_NAME_MAX)
        attempt_unwind(
            db, fail(length ? BESS_LIMIT : BESS_INVALID, "a name must have 1 to %d bytes", BESS_NAME_MAX));
    memcpy(copy, name, length + 1);
}

static int begin_transaction(bess_db *db, unsigned flags, uint32_t retries, uint64_t wait_ms)
{
    struct engine *engine = db->engine;
    for (const struct attempt *other = innermost; other; other = other->outer)
        if (other->db->engine == engine)
            return fail(BESS_BUSY,
                        "this thread is inside a transaction on another handle of \"%s\"; use that one",
                        engine->name);
    engine_lock(engine);
    int rc = turn_take(engine, wait_ms);
    if (!rc) {
        db->user.read_only = flags & BESS_READ_ONLY;
        db->user.retries = retries;
        db->user.wait_ms = wait_ms;
        rc = node_begin(engine->node, &db->user);
        if (!rc)
            rc = pages_cover(db, node_page_count(engine->node));
        if (rc) {
            db->user.running = false;
            turn_give(engine);
        }
    }
    engine_unlock(engine);
    if (!rc)
        changes_begin_transaction(db);
    return rc;
}

static void enter(struct attempt *attempt)
{
    bess_db *db = attempt->db;
    attempt->savepoint = node_savepoint(&db->user);
    attempt->space_changes = db->space_changes;
    attempt->type_changes = db->type_changes;
    attempt->suspects = db->suspects.count;
    list_init(&attempt->deferred);
    list_init(&attempt->scratch);
    attempt->running = true;
    db->attempt = innermost = attempt;
    db->read_only = attempt->read_only;
}

/* Drops what the handle remembers of things that a rollback may have taken away. */
static void forget_undone(const struct attempt *attempt)
{
    bess_db *db = attempt->db;
    db->suspects.count = attempt->suspects;
    db->tree_changes++;
    db->rollbacks++;
    if (db->type_changes != attempt->type_changes)
        types_forget(db);
    if (db->space_changes != attempt->space_changes) {
        guard_close_all(db);
        db->has_stale_holds = true; /* a lent page may have changed its kind */
    }
}

static int log_and_check(const struct attempt *attempt)
{
    int rc = changes_log(attempt->db);
    return rc ? rc : links_judge_suspects(attempt->db, attempt->suspects);
}

static int commit(struct attempt *attempt, int status)
{
    bess_db *db = attempt->db;
    struct node *node = db->engine->node;
    if (!status)
        return node_commit(node, &db->user, attempt->lazy || attempt->read_only);
    /* A body's own verdict rests on what it read, as much as a commit does. */
    if (!attempt->status && node_confirm(node) == BESS_CONFLICT)
        status = attempt->status = BESS_CONFLICT;
    return status;
}

static int end_transaction(struct attempt *attempt, int status)
{
    bess_db *db = attempt->db;
    struct engine *engine = db->engine;
    changes_release_holds(db);
    bool commits = !status;
    if (commits)
        status = attempt->status = log_and_check(attempt);

    engine_lock(engine);
    status = commit(attempt, status);
    attempt->conflicted = status == BESS_CONFLICT && (commits || attempt->status);

    /* What follows may meet failures of its own, which must not replace the message that the program will
     * read. */
    struct failure cause;
    cause.status = status ? failure_keep(&cause, status) : BESS_OK;
    if (status) {
        changes_discard(db);
        node_abort(engine->node, &db->user);
        forget_undone(attempt);
    } else if (attempt->lazy) {
        flusher_arm(engine);
    }
    if (db->verify)
        changes_close_all(db);
    db->attempt = NULL;
    node_end(engine->node, &db->user);
    turn_give(engine);
    engine_unlock(engine);
    return failure_report(&cause);
}

static int end_savepoint(struct attempt *attempt, struct attempt *parent, int status)
{
    bess_db *db = attempt->db;
    if (!status)
        status = attempt->status = log_and_check(attempt);
    if (attempt->status == BESS_CONFLICT) {
        /* Only the end of the whole transaction frees its locks. */
        for (struct attempt *around = parent; around; around = around->parent)
            around->status = BESS_CONFLICT;
    } else if (status) {
        struct failure cause;
        failure_keep(&cause, status);
        changes_discard(db);
        engine_lock(db->engine);
        int rc = node_rollback(db->engine->node, &db->user, attempt->savepoint);
        engine_unlock(db->engine);
        forget_undone(attempt);
        if (!rc)
            rc = pages_reload_held(db);
        /* Half a rollback is no state to go on from: the whole transaction fails. */
        for (struct attempt *around = parent; rc && around; around = around->parent)
            around->status = rc;
        if (!rc)
            (void)failure_report(&cause);
    }
    db->attempt = parent;
    db->read_only = parent->read_only;
    return status;
}

static int leave(struct attempt *attempt, int status)
{
    attempt->running = false;
    if (attempt->db->engine->inherited)
        status = fail_inherited();
    else
        status = attempt->parent ? end_savepoint(attempt, attempt->parent, status)
                                 : end_transaction(attempt, status);
    innermost = attempt->outer;
    scratch_release(attempt, status);
    return status;
}

/* A C++ exception or the end of the thread has left the body. */
static void abandon(struct attempt *attempt)
{
    if (attempt->running)
        (void)leave(attempt,
                    fail(BESS_INVALID, "the body was left by an exception or the end of its thread"));
}

static __attribute__((noinline)) int call_body(struct attempt *attempt, int (*body)(bess_db *, void *),
                                               void *arg)
{
    if (sigsetjmp(attempt->jump, 0))
        return attempt->status;
    int result = body(attempt->db, arg);
    return attempt->status ? attempt->status : result;
}

/* Sets *again if the attempt was a deadlock's victim, or lost its server. */
static int attempt_body(bess_db *db, unsigned flags, struct attempt *parent, int (*body)(bess_db *, void *),
                        void *arg, bool *again)
{
    struct attempt attempt __attribute__((cleanup(abandon)));
    attempt.db = db;
    attempt.outer = innermost;
    attempt.parent = parent;
    attempt.read_only = flags & BESS_READ_ONLY || (parent && parent->read_only);
    attempt.lazy = flags & BESS_LAZY;
    attempt.conflicted = false;
    attempt.status = BESS_OK;
    enter(&attempt);
    int status = leave(&attempt, call_body(&attempt, body, arg));
    *again = attempt.conflicted;

    for (const struct attempt *outer = innermost; outer; outer = outer->outer)
        if (outer->status)
            attempt_unwind(outer->db, outer->status);
    return status;
}

/* The server serves a retry after the winner anyway, so only a transaction that keeps losing needs to wait.
 */
static void back_off(struct clock *clock, uint32_t retries, uint64_t left_ms)
{
    enum { FREE_RETRIES = 3, SHIFT_MAX = 5 };
    if (retries <= FREE_RETRIES)
        return;
    uint64_t most_ms = 1U << min32(retries - FREE_RETRIES, SHIFT_MAX);
    clock->sleep_ms(clock, min64(left_ms, 1 + system_disk()->random(system_disk()) % most_ms));
}

static int run_transaction(bess_db *db, unsigned flags, int (*body)(bess_db *, void *), void *arg)
{
    struct clock *clock = system_clock();
    uint64_t left_ms = db->wait_ms, deadline_ms = 0;
    for (uint32_t retries = 0;; retries++) {
        int status = begin_transaction(db, flags, retries, left_ms);
        bool again = status == BESS_CONFLICT;
        if (!status)
            status = attempt_body(db, flags, NULL, body, arg, &again);
        if (!again)
            return status;
        uint64_t now_ms = clock->now_ms(clock);
        deadline_ms = retries ? deadline_ms : now_ms + db->wait_ms;
        if (now_ms >= deadline_ms)
            return status;
        left_ms = deadline_ms - now_ms;
        back_off(clock, retries, left_ms);
    }
}

int bess_run(bess_db *db, unsigned flags, int (*body)(bess_db *db, void *arg), void *arg)
{
    if (!db || !body || flags & ~(unsigned)(BESS_READ_ONLY | BESS_LAZY))
        return fail(BESS_INVALID,
                    "bess_run needs a handle, a body, and no flags but BESS_READ_ONLY and BESS_LAZY");
    if (db->engine->inherited)
        return fail_inherited();
    struct attempt *parent = attempt_of(db);
    if (!parent)
        return run_transaction(db, flags | db->flags, body, arg);
    or_unwind(db, changes_log(db)); /* so that the savepoint is a place in the log */
    return attempt_body(db, flags, parent, body, arg, &(bool){false});
}
