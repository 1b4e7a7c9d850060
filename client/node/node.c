/* A node's beginning and end: the rejoin procedure, and a clean close. */
#include "client/node/state.h"

#include "bess/base/memory.h"
#include "recovery/checkpoint.h"

static void hear_stable(struct link_listener *listener, uint32_t page, uint64_t through)
{
    dpt_stable(&CONTAINER_OF(listener, struct node, listener)->dpt, page, through);
}

/* One procedure follows every kind of crash, and a clean start is the case with nothing to do. Any step may
 * be cut short and begun again. */
static int rejoin(struct node *node)
{
    struct link *link = node->link;

    /* 1. Analysis rebuilds the DPT and finds the losers. The node's locks are those on what they changed. */
    int rc = checkpoint_analyse(node->log, &node->dpt, &node->transactions);
    list_each (at, &node->transactions)
        if (!rc)
            rc = claim_pages(node->log, transaction_at(at), &node->locks);

    /* 2 and 3. Learn what the server has of each dirty page, and ship it the rest from the log. */
    bool has_work = node->dpt.pages.count || !list_empty(&node->transactions);
    if (!rc)
        rc = link->join(link, log_mark_of(node->log), has_work, &node->listener, &node->page_count);
    if (rc)
        return rc;
    node->log->server_block = link->reached(link);
    rc = replay(node->log, &node->dpt, link);

    /* 4 and 5. Claim the locks, and roll the losers back as in normal processing. */
    if (!rc)
        rc = link->resume(link, &node->locks);
    if (!rc)
        rc = finish_losers(node);
    /* Two nodes may each have a loser behind the other's fence. Joining lifts it; node_begin does the rest.
     */
    if (rc == BESS_UNAVAILABLE)
        return BESS_OK;
    if (rc || !has_work)
        return rc;

    /* So that the next crash does not repeat all this. A full disk need not keep the database shut. */
    rc = log_space_clean_all(node);
    if (!rc)
        rc = log_space_checkpoint(node);
    return rc == BESS_NO_SPACE ? BESS_OK : rc;
}

int node_open(struct log *log, struct link *link, struct frame_store *store, uint32_t cache_pages,
              struct node **node)
{
    struct node *opened = *node = memory_new(struct node);
    if (!opened)
        return fail_memory();
    opened->log = log;
    opened->link = link;
    opened->listener.stable = hear_stable;
    opened->store = store;
    opened->sweep_at = opened->cache_pages = cache_pages;
    list_init(&opened->users);
    list_init(&opened->clock);
    list_init(&opened->transactions);
    dpt_init(&opened->dpt);
    opened->arrivals = memory_alloc(ARRIVALS_BYTES);

    int rc = opened->arrivals ? rejoin(opened) : fail_memory();
    if (rc) {
        node_free(opened);
        *node = NULL;
        return fail_while(rc, "could not %s from \"%s\"", log_anchor(log)->closed ? "start" : "recover",
                          log->folder.path);
    }
    return BESS_OK;
}

int node_stop(struct node *node)
{
    int rc = node_flush(node);
    if (!rc)
        rc = node_begin(node);
    if (!rc)
        rc = log_space_clean_all(node);
    /* The log first: the server takes a log with work in it, from a node that has left, for an old copy. */
    if (!rc && !log_anchor(node->log)->closed) {
        node->log->server_block = node->link->reached(node->link);
        rc = log_force(node->log, log_end(node->log));
        if (!rc)
            rc = log_checkpoint(node->log, log_end(node->log), log_end(node->log), true);
    }
    return rc ? rc : node->link->leave(node->link);
}

void node_free(struct node *node)
{
    if (!node)
        return;
    transactions_free(&node->transactions);
    dpt_free(&node->dpt);
    lock_set_free(&node->locks);
    map_free(&node->frames, sizeof(struct frame));
    memory_free(node->arrivals, ARRIVALS_BYTES);
    memory_delete(node);
}

void node_attach(struct node *node, struct node_user *user)
{
    list_append(&node->users, &user->in_node);
}

void node_detach(struct node_user *user)
{
    invariant(!user->transaction);
    list_remove(&user->in_node);
}

uint32_t node_page_count(const struct node *node)
{
    return node->page_count;
}

struct node_facts node_facts(const struct node *node)
{
    return (struct node_facts){
        .page_count = node->page_count,
        .cached_pages = node->frames.count,
        .dirty_pages = node->dpt.pages.count,
        .evictions = node->evictions,
        .commits = node->commits,
        .checkpoints = node->checkpoints,
    };
}
