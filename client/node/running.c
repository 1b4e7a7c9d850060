/* The bounds of a user's transaction: getting the node ready for it, and what follows its end. */
#include "client/node/state.h"

enum { REJOIN_STEP_MS = 100 };

int confirm_lease(struct node *node)
{
    int rc = node->away ? BESS_OK : node->link->calls->confirm(node->link);
    node->needs_server |= rc == BESS_CONFLICT;
    return rc;
}

int node_confirm(struct node *node, struct node_user *user)
{
    node_lock(node);
    int rc = confirm_lease(node);
    node_unlock(node);
    return rc || !user->seen_lsn ? rc : log_force_commit(node->share.log, user->seen_lsn);
}

bool other_users_run(const struct node *node, const struct node_user *user)
{
    list_each (at, &node->users)
        if ((!user || at != &user->in_node) && user_runs(user_at(at)))
            return true;
    return false;
}

/* In steps, so that the other threads keep their own wait limits. A transaction that this waits for may be
 * waiting, in another database, for the user's own. */
int await_rejoin(struct node *node, struct node_user *user)
{
    uint64_t start_ms = now_ms_of(node), deadline_ms = start_ms + user->wait_ms;
    while (!node->link->joined && !node->away) {
        uint64_t left_ms = deadline_ms - min64(deadline_ms, now_ms_of(node));
        bool must_wait = other_users_run(node, NULL);
        int rc = must_wait
                     ? fail(BESS_UNAVAILABLE, "the node has lost its page server, and cannot rejoin until "
                                              "its other transactions have ended")
                     : rejoin_within(node, node->latch ? min64(left_ms, REJOIN_STEP_MS) : left_ms);
        if ((rc != BESS_UNAVAILABLE && rc != BESS_BUSY) || !node->latch || now_ms_of(node) >= deadline_ms)
            return rc;
        if (must_wait && user->patience_ms && now_ms_of(node) >= start_ms + user->patience_ms)
            return BESS_CONFLICT;
        rc = node_pause(node, user, must_wait ? left_ms : 1);
        if (rc)
            return rc;
    }
    return BESS_OK;
}

/* With the link broken, cached locks still serve for as long as the lease lasts. */
static int get_ready(struct node *node, struct node_user *user)
{
    struct link *link = node->link;
    if (node->away)
        return finish_losers(node);
    link->calls->poll(link);
    int rc = link->leased ? BESS_OK : confirm_lease(node);
    if (rc && rc != BESS_CONFLICT)
        return rc;
    if (!link->joined && (node->needs_server || link->calls->connect(link, 0) == BESS_OK))
        rc = await_rejoin(node, user);
    if (rc || (!node->unclaimed_loser && !node->has_losers && !node->replay.pages.count))
        return rc;
    rc = catch_up(node);
    return rc == BESS_UNAVAILABLE && !node->unclaimed_loser ? BESS_OK : rc;
}

/* A log that has failed at its home is the server's to recover, once the lease has run out. One that the
 * server has taken with every commit is renewed by the next rejoin. */
int check_log(struct node *node)
{
    int rc = log_health(node->share.log);
    if (rc && node->share.log->home && (node->link->joined || rc != BESS_CONFLICT))
        node->link->calls->drop(node->link);
    node->needs_server |= rc == BESS_CONFLICT;
    return rc == BESS_CONFLICT ? BESS_OK : rc;
}

int node_begin(struct node *node, struct node_user *user)
{
    node_lock(node);
    int rc = check_log(node);
    if (!rc)
        rc = get_ready(node, user);
    if (rc ? !user->wait_ms : user->retries)
        cache_recall_all(user);
    user->running = !rc;
    user->page_count = node->link->page_count;
    node->begun++;
    node_unlock(node);
    return rc;
}

bool node_finds_running(struct node *node, struct node_user *user)
{
    node_lock(node);
    node->begun += !user->running;
    bool runs = user_runs(user);
    node_unlock(node);
    return runs;
}

void end_transaction(struct node_user *user)
{
    struct node *node = user->node;
    user->running = false;
    if (!lock_set_is_unused(&user->used))
        lock_set_free(&user->used);
    user->declares = !list_empty(&user->declared);
    objects_end(node, user);
    for (size_t i = 0; i < user->watched.count; i++)
        cache_take_whole(user, (struct run){(uint32_t)user->watched.items[i], 1}, LOCK_NONE);
    user->watched.count = 0;
    clock_catch_up(user, (struct run){0, 0});
    if (node->deferred.count) {
        answer_deferred(node);
        node->link->calls->poll(node->link);
    }
    if (!list_empty(&node->requests) || !node->link->joined)
        requests_serve(user);
}
