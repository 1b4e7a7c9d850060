/* Keeping the log within its limit, a little at each commit.
 *
 * When the live log passes half its budget a round of cleaning begins. It ships the pages that were dirty
 * then, oldest first, and has them written, at a pace that ends the round before five eighths. A checkpoint
 * then frees all the log from before the round. The other three eighths are for the transaction that
 * crosses the line, the room kept for its rollback, and partly used segments. */
#include "client/node/state.h"

#include "recovery/checkpoint.h"

enum { STEP_PAGES_MIN = 64 }; /* fewer are not worth the server's log force */

int log_space_checkpoint(struct node *node)
{
    node->share.server_block = node->link->server_block;
    int rc = checkpoint_take(&node->share, &node->dpt, &node->transactions);
    node->checkpoints += !rc;
    return rc;
}

int log_space_checkpoint_if_due(struct node *node)
{
    if (log_has_checkout(node) ||
        node->share.checkpoint_bytes <
            log_budget(node->share.log) + node->dpt.pages.count * 8 * sizeof(struct dirty_page))
        return BESS_OK;
    return log_space_checkpoint(node);
}

static const struct dpt_entry *entry_at(struct list *link)
{
    return CONTAINER_OF(link, struct dpt_entry, order);
}

static bool dirty_before(const struct node *node, uint64_t lsn)
{
    return !list_empty(&node->dpt.order) && entry_at(node->dpt.order.next)->since_lsn < lsn;
}

/* Makes stable up to `most` of the pages that became dirty before `lsn`. */
static int clean(struct node *node, uint64_t lsn, uint64_t most)
{
    /* Flush notices change the DPT during a ship, so take the page numbers first. */
    struct numbers pages = {0};
    int rc = BESS_OK;
    list_each (at, &node->dpt.order) {
        if (rc || pages.count == most || entry_at(at)->since_lsn >= lsn)
            break;
        if (!cache_is_being_changed(node, entry_at(at)->page))
            rc = numbers_add(&pages, entry_at(at)->page);
    }
    if (!rc && !pages.count && dirty_before(node, lsn))
        return BESS_OK; /* their users will, when they end */
    numbers_sort(&pages);
    for (size_t i = 0; !rc && i < pages.count; i++)
        rc = cache_ship(node, (uint32_t)pages.items[i]);
    numbers_free(&pages);
    return rc ? rc : node->link->calls->write(node->link);
}

int log_space_clean_all(struct node *node)
{
    int rc = clean(node, UINT64_MAX, UINT64_MAX);
    if (!rc && node->dpt.pages.count)
        return fail_behind(node, entry_at(node->dpt.order.next)->page);
    return rc;
}

int log_space_truncate(struct node *node)
{
    int rc = log_force_together(node->share.log, LSN_END);
    if (!rc)
        rc = clean(node, UINT64_MAX, UINT64_MAX);
    return rc ? rc : log_space_checkpoint(node);
}

/* The dirty pages' share of the way that the log has come, since the last step, towards the round's end. */
static uint64_t pages_owed(const struct node *node)
{
    uint64_t live = node->share.live_bytes;
    uint64_t deadline = log_budget(node->share.log) / 8 * 5;
    if (live >= deadline)
        return UINT64_MAX;
    uint64_t grown = live - min64(live, node->cleaned_at_bytes);
    return node->dpt.pages.count * grown / (grown + deadline - live);
}

bool log_space_is_short(const struct node *node)
{
    return share_is_open(&node->share) && !node->away &&
           node->share.live_bytes > log_budget(node->share.log) / 2;
}

/* The transaction has ended whatever happens here. A failure that lasts is reported by the next one. */
void log_space_keep(struct node *node)
{
    uint64_t end = share_end(&node->share);
    if (!log_space_is_short(node) || !node->link->joined) {
        node->clean_to_lsn = 0;
        return;
    }
    if (!node->clean_to_lsn) {
        node->clean_to_lsn = end;
        node->cleaned_at_bytes = node->share.live_bytes;
    }
    uint64_t owed = pages_owed(node);
    if (owed < min64(STEP_PAGES_MIN, node->dpt.pages.count))
        return;
    node->cleaned_at_bytes = node->share.live_bytes;
    if (clean(node, node->clean_to_lsn, owed) || dirty_before(node, node->clean_to_lsn))
        return;
    if (log_space_checkpoint(node) == BESS_OK)
        node->clean_to_lsn = 0;
}
