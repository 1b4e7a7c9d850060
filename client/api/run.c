/* bess_run: transactions, savepoints, and unwinding. */
#include "client/api/attempt.h"

#include "client/map/changes.h"

static _Thread_local struct attempt *innermost;

struct attempt *attempt_innermost(void)
{
    return innermost;
}

struct attempt *attempt_of(const bess_db *db)
{
    struct attempt *attempt = innermost;
    while (attempt && (!db || attempt->db->group != db->group))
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
    or_unwind(db, handle_inherited(db) ? fail_inherited() : changes_begin_call(db));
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

static int begin(bess_db *db, unsigned flags, uint32_t retries, uint64_t wait_ms)
{
    /* It would wait for ever for a page that the outer one has. */
    for (const struct attempt *outer = innermost; outer; outer = outer->outer)
        each_member (other, outer->db->group)
            each_member (member, db->group)
                if (other->engine ? other->engine == member->engine
                                  : !member->engine && other->port->database == member->port->database)
                    return fail(
                        BESS_BUSY,
                        "this thread is inside a transaction on another handle of \"%s\"; use that one",
                        member->port->name);
    return transaction_begin(db, flags, retries, wait_ms);
}

static int leave(struct attempt *attempt, int status)
{
    attempt->running = false;
    if (handle_inherited(attempt->db))
        status = fail_inherited();
    else
        status = attempt->parent ? savepoint_end(attempt, status) : transaction_end(attempt, status);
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
    attempt_enter(&attempt);
    innermost = &attempt;
    int status = leave(&attempt, call_body(&attempt, body, arg));
    *again = attempt.conflicted;

    for (const struct attempt *outer = innermost; outer; outer = outer->outer)
        if (outer->status)
            attempt_unwind(outer->db, outer->status);
    return status;
}

/* The server serves a retry after the winner anyway, so only a transaction that keeps losing needs to wait.
 * One that ran out of patience stays away for longer: a deadlock that nobody sees stalls all who meet it, and
 * there are fewer when fewer transactions run. */
static void back_off(struct clock *clock, uint32_t retries, bool timed_out, uint64_t left_ms)
{
    enum { FREE_RETRIES = 3, SHIFT_MAX = 5, AFTER_TIMEOUT_MS = 10 };
    if (!timed_out && retries <= FREE_RETRIES)
        return;
    uint64_t most_ms = timed_out ? (uint64_t)AFTER_TIMEOUT_MS << min32(retries, SHIFT_MAX)
                                 : 1U << min32(retries - FREE_RETRIES, SHIFT_MAX);
    clock->sleep_ms(clock, min64(left_ms, 1 + system_disk()->random(system_disk()) % most_ms));
}

static int run_transaction(bess_db *db, unsigned flags, int (*body)(bess_db *, void *), void *arg)
{
    struct clock *clock = system_clock();
    uint64_t left_ms = db->wait_ms, deadline_ms = 0;
    for (uint32_t retries = 0;; retries++) {
        int status = begin(db, flags, retries, left_ms);
        uint64_t patience_ms = db->user.patience_ms, began_ms = patience_ms ? clock->now_ms(clock) : 0;
        bool again = status == BESS_CONFLICT;
        if (!status)
            status = attempt_body(db, flags, NULL, body, arg, &again);
        if (!again)
            return status;
        uint64_t now_ms = clock->now_ms(clock);
        deadline_ms = retries ? deadline_ms : now_ms + db->wait_ms;

        /* Impatience calls every obstacle a conflict. A last attempt, which does not wait, names it. */
        if (now_ms >= deadline_ms && !(patience_ms && patience_ms < left_ms))
            return status;
        left_ms = deadline_ms - min64(deadline_ms, now_ms);
        back_off(clock, retries, patience_ms && now_ms - began_ms >= patience_ms, left_ms);
    }
}

int bess_run(bess_db *db, unsigned flags, int (*body)(bess_db *db, void *arg), void *arg)
{
    if (!db || !body || flags & ~(unsigned)(BESS_READ_ONLY | BESS_LAZY | BESS_NO_RESTORE))
        return fail(BESS_INVALID, "bess_run needs a handle, a body, and no flags but BESS_READ_ONLY, "
                                  "BESS_LAZY and BESS_NO_RESTORE");
    if (handle_inherited(db))
        return fail_inherited();
    struct attempt *parent = attempt_of(db);
    if (!parent)
        return run_transaction(db, flags | db->flags, body, arg);
    or_unwind(db, savepoint_begin(db));
    return attempt_body(db, flags, parent, body, arg, &(bool){false});
}
