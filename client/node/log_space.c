/* Keeping the log within its limit, a little at each commit.
 *
 * When the live log passes half its budget a round of cleaning begins. It ships the pages that were dirty
 * then, in the order of their numbers, and has them written, at a pace that ends the round a little before
 * five eighths. Only there does a commit wait for the writing, if the link can do that meanwhile. A
 * checkpoint then frees all the log from before the round. The other three eighths are for the transaction
 * that crosses the line, the room kept for its rollback, and partly used segments. */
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

/* Lists the DPT by page, since neighbours share their writes and their table. */
static int begin_round(struct node *node, struct cleaning *round)
{
    round->pages.count = round->done = 0;
    int rc = numbers_reserve(&round->pages, node->dpt.pages.count);
    if (rc)
        return rc;
    list_each (at, &node->dpt.order)
        round->pages.items[round->pages.count++] = entry_at(at)->page;
    numbers_sort(&round->pages);
    round->to_lsn = share_end(&node->share);
    round->stepped_at_bytes = node->share.live_bytes;
    return BESS_OK;
}

/* A page that has changed since its ship stays in the DPT when that is written, with a later RedoLSN. */
static bool is_left(const struct node *node, const struct cleaning *round, uint64_t page)
{
    const struct dpt_entry *entry = dpt_find(&node->dpt, (uint32_t)page);
    return entry && entry->redo_lsn < round->to_lsn;
}

/* Starts the list again, with the pages that were in use, are being written, or could not be. */
static void review(const struct node *node, struct cleaning *round)
{
    size_t count = round->pages.count;
    round->pages.count = round->done = 0;
    for (size_t i = 0; i < count; i++)
        if (is_left(node, round, round->pages.items[i]))
            round->pages.items[round->pages.count++] = round->pages.items[i];
}

/* Has the next `count` pages written, but for those that running users will free when they end. */
static int step(struct node *node, struct cleaning *round, uint64_t count, bool waits)
{
    bool has_shipped = !count; /* an empty DPT still gets its write */
    for (; count && round->done < round->pages.count; count--) {
        uint32_t page = (uint32_t)round->pages.items[round->done++];
        if (!is_left(node, round, page) || cache_is_being_changed(node, page))
            continue;
        int rc = cache_ship(node, page);
        if (rc)
            return rc;
        has_shipped = true;
    }
    struct link *link = node->link;
    if (!has_shipped)
        return BESS_OK;
    if (waits || !link->calls->start_write)
        return link->calls->write(link);
    link->calls->start_write(link);
    return BESS_OK;
}

static int clean_everything(struct node *node)
{
    struct cleaning all = {0};
    int rc = begin_round(node, &all);
    all.to_lsn = UINT64_MAX;
    if (!rc)
        rc = step(node, &all, all.pages.count, true);
    numbers_free(&all.pages);
    return rc;
}

int log_space_clean_all(struct node *node)
{
    int rc = clean_everything(node);
    if (!rc && node->dpt.pages.count)
        return fail_behind(node, entry_at(node->dpt.order.next)->page);
    return rc;
}

int log_space_truncate(struct node *node)
{
    int rc = log_force_together(node->share.log, LSN_END);
    if (!rc)
        rc = clean_everything(node);
    return rc ? rc : log_space_checkpoint(node);
}

/* The remaining pages' share of the way that the log has come, since the last step, towards the round's end.
 */
static uint64_t pages_owed(const struct node *node, uint64_t left)
{
    uint64_t live = node->share.live_bytes, goal = log_budget(node->share.log) / 32 * 19;
    uint64_t grown = live - min64(live, node->cleaning.stepped_at_bytes);
    return live >= goal ? left : left * grown / (grown + goal - live);
}

bool log_space_is_short(const struct node *node)
{
    return share_is_open(&node->share) && !node->away &&
           node->share.live_bytes > log_budget(node->share.log) / 2;
}

/* The transaction has ended whatever happens here. A failure that lasts is reported by the next one. */
void log_space_keep(struct node *node)
{
    struct cleaning *round = &node->cleaning;
    (void)share_end(&node->share); /* which counts what other databases have added to the live log */
    if (!log_space_is_short(node) || !node->link->joined) {
        round->to_lsn = 0;
        return;
    }
    bool is_late = node->share.live_bytes >= log_budget(node->share.log) / 8 * 5;
    if (node->link->writing && !is_late)
        return;
    if (!round->to_lsn && begin_round(node, round))
        return;
    if (is_late || round->done == round->pages.count)
        review(node, round);
    uint64_t left = round->pages.count - round->done, owed = pages_owed(node, left);
    if (owed < min64(STEP_PAGES_MIN, left))
        return;
    round->stepped_at_bytes = node->share.live_bytes;
    if (left && step(node, round, owed, is_late))
        return;
    if (round->done == round->pages.count && !node->link->writing)
        review(node, round);
    if (!round->pages.count && log_space_checkpoint(node) == BESS_OK)
        round->to_lsn = 0;
}
