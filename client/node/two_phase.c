/* Committing in several databases whose logs have their homes elsewhere, one each.
 *
 * 1. Each log gets a prepare record, and is forced.
 * 2. The first database's server is asked to commit. Whoever recovers one of the logs asks it to abort
 * instead, and the earlier of those two calls decides, durably.
 * 3. Each log gets a commit record, and is forced. Then the server may forget.
 *
 * A living node is never in doubt: if it cannot learn the decision, it gives its logs up to the servers. */
#include "client/node/state.h"

#include "log/home/home.h"
#include "log/record.h"

#include <stdio.h>

static struct log *log_of(const struct node_user *user)
{
    return user->node->share.log;
}

static int prepare(struct node_user *user, const struct node_user *first, uint64_t decision)
{
    struct node *node = user->node;
    const struct home_parts *place = home_parts(log_of(first));
    struct prepare_head head = {user->transaction->id, decision, first->node->database};
    char names[LOG_PATH_MAX];
    int size = snprintf(names, sizeof names, "%.300s%c%.300s", place->address, 0, place->database_name) + 1;
    node_lock(node);
    int rc = confirm_lease(node);
    if (!rc) {
        rc = log_append(share_lock(&node->share), RECORD_PREPARE, &head, sizeof head, names, (size_t)size);
        share_unlock(&node->share);
    }
    node_unlock(node);

    /* Even a disk that follows mirrors must have it, or its copy would not know to ask. */
    return rc ? rc : log_force_together(log_of(user), LSN_END);
}

/* Nothing more can be logged, so no rollback is, and the node lets its lease run out. */
static void give_up(struct node_user *user)
{
    home_give_up(log_of(user));
    node_lock(user->node);
    user->node->link->calls->drop(user->node->link);
    node_unlock(user->node);
}

/* Returns whether the commit record is durable. If it is not, recovery will ask. */
static bool finish(struct node_user *user)
{
    if (commit_decided(user) == BESS_OK)
        return true;
    if (user->transaction && log_health(log_of(user)) != BESS_CONFLICT)
        give_up(user);
    node_abort(user->node, user);
    return false;
}

int node_commit_in_two_phases(struct node_user *const *users, size_t count)
{
    struct log *first = log_of(users[0]);
    uint64_t decision = checksum(&users[0]->transaction->id, sizeof decision, home_parts(first)->owner);
    int rc = BESS_OK;
    for (size_t i = 0; !rc && i < count; i++)
        rc = prepare(users[i], users[0], decision);
    if (rc)
        return rc;

    enum keep_outcome outcome;
    rc = home_decide(first, KEEP_COMMIT, decision, &outcome);
    if (!rc && outcome == KEPT_ABORTED)
        return fail(BESS_CONFLICT, "a server took the node for dead in the middle of a commit");
    if (rc || outcome != KEPT_COMMITTED) {
        struct failure cause;
        failure_keep(&cause, fail_while(BESS_OUTCOME_UNKNOWN, "the commit may or may not have been made"));
        for (size_t i = 0; i < count; i++) {
            (void)failure_report(&cause);
            give_up(users[i]);
        }
        return failure_report(&cause);
    }
    bool is_everywhere = true;
    for (size_t i = 0; i < count; i++)
        is_everywhere &= finish(users[i]);
    if (is_everywhere)
        (void)home_decide(first, KEEP_FORGET, decision, &outcome);
    return BESS_OK;
}
