/* Committing a transaction, in one database or in several that share a log. */
#include "client/node/state.h"

#include "log/home/home.h"
#include "log/record.h"

static int append_commit(struct node_user *const *users, size_t count, bool lazy, uint64_t *lsn)
{
    uint64_t ids[COMMIT_USERS_MAX];
    size_t changed = 0;
    struct node_user *writer = NULL;
    uint64_t seen_lsn = 0;
    for (size_t i = 0; i < count; i++) {
        seen_lsn = max64(seen_lsn, users[i]->seen_lsn);
        if (users[i]->transaction) {
            ids[changed++] = users[i]->transaction->id;
            writer = users[i];
            lazy &= !writer->demotes; /* even if its locks cannot be demoted just now */
        }
    }
    if (!writer) {
        *lsn = lazy ? seen_lsn : LSN_LAST_COMMIT;
        return BESS_OK;
    }
    struct share *share = &writer->node->share;
    struct log *log = share_lock(share);
    uint8_t *body;
    int rc = log_begin_record(log, sizeof ids[0] * changed, &body);
    if (!rc && (changed > 1 || !(lazy || writer->no_restore) || savings_make(writer, lazy))) {
        rc = log_append(log, RECORD_COMMIT, ids, changed * sizeof *ids, NULL, 0);
        invariant(!rc); /* there is room, and the updates may have lost their undo images */
    }
    if (!rc) {
        log->commit_lsn = log_end(log);
        *lsn = lazy ? 0 : (log->promised_lsn = log->commit_lsn);
    }
    share_unlock(share);
    return rc;
}

/* Two commits must take their latches in the same order. */
static void lock_all(struct node_user *const *users, size_t count)
{
    for (uintptr_t last = 0, locked = 0; locked < count; locked++) {
        struct node *next = NULL;
        for (size_t i = 0; i < count; i++)
            if ((uintptr_t)users[i]->node > last && (!next || users[i]->node < next))
                next = users[i]->node;
        invariant(next);
        node_lock(next);
        last = (uintptr_t)next;
    }
}

int fail_commit_unforced(void)
{
    return fail_while(BESS_OUTCOME_UNKNOWN, "the commit may or may not have reached its log");
}

int fail_different_logs(const char *one, const char *other)
{
    return fail(BESS_INVALID,
                "one transaction cannot change both \"%s\" and \"%s\", which have different logs; open "
                "them with the same log or node option",
                one, other);
}

/* Others on the node may have seen the commit, so the log must not go on as if it had not been. */
static int fail_force(struct log *log, int status, bool changed)
{
    if (!changed)
        return log->home ? status : BESS_IO;
    home_give_up(log);
    return fail_commit_unforced();
}

static int commit(struct node_user *const *users, size_t count, bool lazy, bool is_decided,
                  uint64_t *unforced_lsn)
{
    invariant(count && count <= COMMIT_USERS_MAX);
    struct log *log = users[0]->node->share.log;
    lock_all(users, count);

    /* All that the transaction read is still locked at this instant, which is where it takes effect. */
    int rc = BESS_OK;
    for (size_t i = 0; !rc && !is_decided && i < count; i++)
        rc = confirm_lease(users[i]->node);

    /* No checkpoint may come between the record and the end of a transaction, or it would list that as
     * active. The pages go to other users before the force, so that those can share it. */
    uint64_t lsn = 0;
    if (!rc)
        rc = append_commit(users, count, lazy, &lsn);
    bool changed = false, cleans = false, has_seen = false;
    for (size_t i = 0; i < count; i++) {
        struct node_user *user = users[i];
        if (!rc && user->transaction) {
            transaction_remove(user->transaction);
            user->transaction = NULL;
            user->node->commits++;
            changed = true;
        }
        if (!rc)
            end_transaction(user);
        has_seen |= user->seen_lsn != 0;
        cleans |= log_space_is_short(user->node) || user->exclusive.count;
        node_unlock(user->node);
    }
    if (rc)
        return rc;
    bool promises = unforced_lsn && changed && !has_seen;
    if (unforced_lsn)
        *unforced_lsn = promises ? lsn : 0;
    rc = !lsn || promises ? BESS_OK : (is_decided ? log_force_together : log_force_commit)(log, lsn);
    if (rc)
        return fail_force(log, rc, changed && !is_decided);
    /* Until then it keeps what it saw, for its next transaction may read those pages without asking. */
    for (size_t i = 0; lsn && i < count; i++)
        users[i]->seen_lsn = 0;
    for (size_t i = 0; cleans && i < count; i++) {
        node_lock(users[i]->node);
        if (users[i]->exclusive.count)
            demote_exclusive(users[i]);
        log_space_keep(users[i]->node);
        node_unlock(users[i]->node);
    }
    return BESS_OK;
}

int commit_decided(struct node_user *user)
{
    return commit(&user, 1, false, true, NULL);
}

int node_commit_or_promise(struct node_user *const *users, size_t count, bool lazy, uint64_t *unforced_lsn)
{
    return commit(users, count, lazy, false, unforced_lsn);
}

int node_commit(struct node_user *const *users, size_t count, bool lazy)
{
    if (count > 1 && users[0]->node->share.log != users[1]->node->share.log)
        return node_commit_in_two_phases(users, count);
    return commit(users, count, lazy, false, NULL);
}

int node_flush(struct node *node)
{
    return log_force_together(node->share.log, LSN_LAST_COMMIT);
}
