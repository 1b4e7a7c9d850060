/* The public calls for disconnected work. */
#include "client/api/attempt.h"

#include "client/api/open.h"
#include "client/object/types.h"

struct rehearsal {
    int (*body)(bess_db *db, void *arg);
    void *arg;
    bool succeeded;
};

static int run_and_undo(bess_db *db, void *arg)
{
    struct rehearsal *rehearsal = arg;
    int status = rehearsal->body(db, rehearsal->arg);
    rehearsal->succeeded = !status;
    return status ? status : 1;
}

/* The savepoint takes the changes back, and leaves their locks. */
static int rehearse(bess_db *db, void *arg)
{
    struct rehearsal *rehearsal = arg;
    types_forget(db); /* a handle that is opened later must be able to read them */
    rehearsal->succeeded = false;
    int status = bess_run(db, 0, run_and_undo, rehearsal);
    if (status != 1 || !rehearsal->succeeded)
        return status;
    or_unwind(db, node_checkout(db->engine->node, &db->user, db->home));
    return BESS_OK;
}

static int check_may_leave(const bess_db *db, const char *function)
{
    int rc = check_idle_handle(db, function);
    if (rc || (db->engine && db->engine->remote && db->engine->shared_log))
        return rc;
    return fail(BESS_INVALID, "%s needs a bess:// URI with log=DIR, and neither mirror nor node", function);
}

int bess_checkout(bess_db *db, int (*body)(bess_db *db, void *arg), void *arg)
{
    int rc = body ? check_may_leave(db, __func__) : fail(BESS_INVALID, "bess_checkout needs a body");
    if (!rc)
        rc = node_begin_rehearsal(db->engine->node);
    if (rc)
        return rc;
    rc = bess_run(db, 0, rehearse, &(struct rehearsal){body, arg, false});
    node_end_rehearsal(db->engine->node);
    return rc;
}

int bess_checkin(bess_db *db)
{
    int rc = check_may_leave(db, __func__);
    return rc ? rc : node_checkin(db->engine->node, db->wait_ms);
}
