/* The edge between a program and the library. An attempt is one call of a body, and is where a failure
 * unwinds to. A thread's attempts form a stack, which may mix handles. Below this folder, nothing unwinds. */
#pragma once

#include "client/handle.h"

#include <setjmp.h>

/* What to roll a handle back to. */
struct mark {
    uint64_t savepoint, space_changes, type_changes;
    size_t suspects;
};

struct attempt {
    bess_db *db;            /* that bess_run was given; the attempt is its whole group's */
    struct attempt *outer;  /* in this thread */
    struct attempt *parent; /* of the same group; NULL in the outermost, which is the transaction */
    bool read_only, lazy, running;
    bool conflicted; /* the library, not the body, ended it with BESS_CONFLICT */
    int status;      /* once not BESS_OK, the attempt cannot go on */

    struct mark marks[GROUP_MAX];
    struct list deferred, scratch;
    sigjmp_buf jump;
};

/* This thread's innermost attempt, or NULL. */
struct attempt *attempt_innermost(void);

/* The innermost attempt of `db` in this thread, or NULL. */
struct attempt *attempt_of(const bess_db *db);

/* Fails the handle's innermost attempt, and any of other handles that run inside it. */
_Noreturn void attempt_unwind(bess_db *db, int status);

/* Begins a public call. Outside any body it sets the message and returns false; it may also unwind.
 * Arguments may lie in the database, and a fault is a call of its own: copy them before using any page. */
bool call_begin(bess_db *db, const char *function);

static inline void or_unwind(bess_db *db, int status)
{
    if (status)
        attempt_unwind(db, status);
}

/* The reference for an offset that an index or the catalog holds; or it unwinds. */
static inline void *call_reference(bess_db *db, uint64_t object)
{
    if (!in_database(db, object))
        attempt_unwind(db,
                       fail(BESS_CORRUPT, "an index or root of \"%s\" leads outside it; run \"bess check\"",
                            db->port->name));
    return guarded_at(db, object);
}

/* Copies the name of a root or index, or unwinds. */
void call_copy_name(bess_db *db, const char *name, char copy[BESS_NAME_MAX + 1]);

static inline bool handle_inherited(const bess_db *db)
{
    return *db->port->inherited;
}

/* transaction.c: what happens to each handle of the group. */
int transaction_begin(bess_db *db, unsigned flags, uint32_t retries, uint64_t wait_ms);
int savepoint_begin(const bess_db *db);
void attempt_enter(struct attempt *attempt);

/* These take the body's status, and return the attempt's. */
int transaction_end(struct attempt *attempt, int status);
int savepoint_end(struct attempt *attempt, int status);

/* scratch.c */

/* Calls what was deferred, and frees scratch memory if the attempt is the outermost. */
void scratch_release(struct attempt *attempt, int status);
void scratch_free(void *memory);

/* signals.c: keeps the library's SIGSEGV handler in place while any handle is open. */
int signals_watch(bess_db *db);
void signals_unwatch(bess_db *db);

/* names.c */

/* An index or a file. A handle has one for each name that it has opened, so a program may keep the pointer.
 */
struct named {
    bess_db *db;
    uint32_t page;      /* its root or its arena */
    uint64_t rollbacks; /* the handle's, when that was looked up: a rollback may undo its creation */
    char name[BESS_NAME_MAX + 1];
};

/* call_begin for the calls that open one. It checks their flags, and copies the name. */
bool named_begin_open(bess_db *db, const char *function, const char *name, unsigned flags,
                      char copy[BESS_NAME_MAX + 1]);

/* Finds or adds one in the handle's `indexes` or `files`, and sets its page; or unwinds. */
struct named *named_remember(bess_db *db, struct map *names, const char *name, uint32_t page);
void named_free_all(bess_db *db);
