/* The one procedure that follows every crash and every broken link. A clean start is the case with nothing to
 * do. Any step may be cut short and begun again. */
#include "client/node/state.h"

#include "log/home/home.h"
#include "recovery/checkpoint.h"

#include <inttypes.h>

enum { RETRY_MS = 50, CATCH_UP_MIN_MS = 50, CATCH_UP_MAX_MS = 500 };

/* R7: what is left is what a restart would have, the log. */
void rejoin_forget_all(struct node *node)
{
    list_each (at, &node->users)
        cache_recall_all(user_at(at));
    watches_end(node);
    while (!list_empty(&node->clock))
        cache_drop(node, CONTAINER_OF(node->clock.next, struct frame, in_clock)->page);
    lock_set_free(&node->locks);
    lock_set_free(&node->claims);
    map_free(&node->deferred, sizeof(struct deferred_callback));
    predecessors_free(node);
    replay_free(&node->replay);
    dpt_free(&node->dpt);
    transactions_free(&node->transactions);
    node->unclaimed_loser = false;
    node->cleaning.to_lsn = 0;
}

static int claim_locks(struct node *node)
{
    struct numbers pages = {0};
    int rc = lock_set_list(&node->claims, &pages);
    for (size_t i = 0; !rc && i < pages.count; i++)
        rc = lock_set_put(&node->locks, (uint32_t)pages.items[i],
                          lock_set_get(&node->claims, (uint32_t)pages.items[i]));
    numbers_free(&pages);
    map_each (entry, &node->replay.pages)
        if (!rc)
            rc = lock_set_raise(&node->locks, (struct run){(uint32_t)entry->key, 1}, LOCK_EXCLUSIVE);
    return rc ? rc : node->link->calls->resume(node->link, share_mark(&node->share), &node->locks);
}

int rejoin_analyse(struct node *node)
{
    int rc = checkpoint_analyse(&node->share, &node->dpt, &node->transactions);
    list_each (at, &node->transactions)
        if (!rc)
            rc = claim_changes(&node->share, transaction_at(at), &node->claims);
    node->has_losers = !list_empty(&node->transactions);
    return rc;
}

/* The server may be recovering the log, or have done so. */
static int explain_refusal(struct node *node, int status)
{
    struct failure refusal;
    failure_keep(&refusal, status);
    if (!node->share.log->home || (status != BESS_BUSY && status != BESS_CORRUPT))
        return status;
    int rc = home_confirm(node->share.log);
    return rc ? rc : failure_report(&refusal);
}

static int end_checkout(struct node *node)
{
    return log_has_checkout(node) ? log_space_checkpoint(node) : BESS_OK;
}

static int rejoin(struct node *node, bool *has_work)
{
    struct link *link = node->link;
    if (home_renew(node->share.log)) {
        share_init(&node->share, node->share.log, node->database);
        link->renamed = log_anchor(node->share.log)->id;
        rejoin_forget_all(node);
    }
    int rc = log_force_together(node->share.log, LSN_END);
    if (rc)
        return rc;
    rejoin_forget_all(node);
    node->needs_server = true;

    /* 1. Analysis rebuilds the DPT and finds the losers. */
    rc = rejoin_analyse(node);
    *has_work = node->dpt.pages.count || !list_empty(&node->transactions);
    if (!rc && !*has_work) /* such a join gives up the node's intents */
        rc = end_checkout(node);
    if (!rc)
        rc = link->calls->join(link, share_mark(&node->share), *has_work, &node->listener);
    if (rc)
        return explain_refusal(node, rc);

    /* 2. A new epoch, after which the server refuses any other copy of this log. */
    node->share.server_block = link->server_block;
    rc = home_check_fence(node->share.log);
    if (!rc)
        rc = share_next_epoch(&node->share);

    /* 3. Learn what the server has of each dirty page, and ship it the rest. */
    if (!rc)
        rc = replay_begin(&node->replay, &node->share, &node->dpt, link);
    if (!rc)
        rc = replay_step(&node->replay, NULL);

    /* 4. Claim what the losers changed, and the pages whose replay waits for another node. The server frees
     * the rest.
     */
    if (!rc)
        rc = end_checkout(node);
    if (!rc)
        rc = claim_locks(node);
    if (!rc) {
        node->needs_server = false;
        node->rejoins++;
    }
    return rc;
}

/* 5. Roll the losers back, as in normal processing. Then, so that the next crash does not repeat all this,
 * have the pages written. Neither an absent predecessor nor a full disk need keep the database shut. */
static int tidy_up(struct node *node)
{
    int rc = finish_losers(node);
    if (!rc)
        rc = log_space_clean_all(node);
    if (!rc)
        rc = log_space_checkpoint(node);
    return rc == BESS_UNAVAILABLE || (rc == BESS_NO_SPACE && list_empty(&node->transactions)) ? BESS_OK : rc;
}

int rejoin_within(struct node *node, uint64_t wait_ms)
{
    struct link *link = node->link;
    uint64_t deadline = link->calls->now_ms(link) + wait_ms;
    struct failure refusal = {0}; /* says more than a last attempt that had no time to connect */
    for (;;) {
        bool has_work = false;
        int rc = link->calls->connect(link, deadline - min64(deadline, link->calls->now_ms(link)));
        if (rc == BESS_UNAVAILABLE && refusal.status == BESS_BUSY)
            return failure_report(&refusal);
        if (!rc) {
            rc = rejoin(node, &has_work);
            if (rc)
                link->calls->drop(link);
        }
        if (!rc && has_work)
            rc = tidy_up(node);
        if (rc != BESS_CONFLICT && rc != BESS_BUSY)
            return rc;
        if (link->calls->now_ms(link) >= deadline)
            return rc == BESS_CONFLICT ? BESS_UNAVAILABLE : rc;
        failure_keep(&refusal, rc);
        link->calls->drop(link);
        link->calls->pause(link, RETRY_MS);
    }
}

int fail_behind(const struct node *node, uint32_t page)
{
    if (!replay_is_behind(&node->replay, page))
        return fail(
            BESS_UNAVAILABLE,
            "page %u waits for a rollback that waits for an absent node; \"bess stat\" lists the nodes",
            page);
    return fail(BESS_UNAVAILABLE,
                "page %u has changes by node %016" PRIx64
                " that must be replayed before this node's; restart "
                "it, or run \"bess recover\" with its log, which \"bess stat\" names",
                page, replay_awaited(&node->replay, page));
}

static int replay_more(struct node *node)
{
    struct link *link = node->link;
    if (!node->replay.pages.count || !link->joined || link->calls->now_ms(link) < node->catch_up_ms)
        return BESS_OK;
    uint64_t start = link->calls->now_ms(link);
    struct numbers done = {0};
    int rc = replay_step(&node->replay, &done);
    for (size_t i = 0; i < done.count; i++) {
        /* The lock was only to keep others off until now, and they may have later records for the page. So
         * the node must ask for it afresh. The server gets it back by a callback, like any other. */
        uint32_t page = (uint32_t)done.items[i];
        if (lock_set_put(&node->locks, page, lock_set_get(&node->claims, page))) {
            link->calls->drop(link);
            lock_set_lower(&node->locks, page, LOCK_NONE);
            rc = BESS_LIMIT;
        }
    }
    numbers_free(&done);
    /* Costly steps stay apart, within a limit: the time may have gone on waiting for the server. */
    uint64_t now = link->calls->now_ms(link);
    node->catch_up_ms = now + min64(max64(CATCH_UP_MIN_MS, 4 * (now - start)), CATCH_UP_MAX_MS);
    return rc;
}

int catch_up(struct node *node)
{
    int rc = replay_more(node);
    if (!rc)
        rc = finish_losers(node);
    answer_deferred(node);
    node->needs_server |= rc && !node->link->joined;
    return rc;
}
