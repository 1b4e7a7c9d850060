/* Disconnected work. The server keeps a node's locks for as long as it is away. The log has the pages as they
 * were when it left, just after a checkpoint, so a restart can repeat history on them with no server. The
 * next checkpoint ends the checkout. */
#include "client/node/state.h"

#include "bess/base/memory.h"
#include "log/record.h"

static void leave_link(struct node *node)
{
    node->link->calls->drop(node->link);
    node->needs_server = true;
    map_free(&node->deferred, sizeof(struct deferred_callback));
    map_free(&node->contended, sizeof(struct contention));
}

int node_begin_rehearsal(struct node *node)
{
    node_lock(node);
    int rc = node->away         ? fail(BESS_INVALID, "the data is checked out already; check it in first")
             : node->rehearsing ? fail(BESS_BUSY, "another handle is checking data out")
                                : BESS_OK;
    if (!rc) {
        leave_link(node); /* the rejoin gives up every page and lock */
        node->rehearsing = true;
        node->rehearsal_evictions = node->evictions;
    }
    node_unlock(node);
    return rc;
}

void node_end_rehearsal(struct node *node)
{
    node_lock(node);
    node->rehearsing = false;
    node_unlock(node);
}

static int log_predecessors(struct node *node)
{
    int rc = BESS_OK;
    share_lock(&node->share);
    list_each (at, &node->clock)
        if (!rc)
            rc = predecessors_log(node, frame_at(at));
    share_unlock(&node->share);
    return rc;
}

/* Once this is durable the node is away, whatever it goes on to believe. */
static int log_pages(struct node *node, uint64_t home)
{
    struct log *log = share_lock(&node->share);
    int rc = log_make_room(log, log->undo_bytes +
                                    (node->frames.count + 1) * (PAGE_BYTES + 2 * sizeof(struct page_head)));
    list_each (at, &node->clock) {
        const struct frame *frame = frame_at(at);
        struct page_head head = {lock_set_get(&node->locks, frame->page), frame->psn, frame->page};
        if (!rc)
            rc = log_append(log, RECORD_PAGE, &head, sizeof head, frame_bytes(node, frame->page), PAGE_BYTES);
    }
    struct away_head head = {home, node->link->page_count};
    if (!rc)
        rc = log_append(log, RECORD_AWAY, &head, sizeof head, NULL, 0);
    share_unlock(&node->share);
    return rc ? rc : log_force_together(log, LSN_END);
}

static int check_alone_and_whole(const struct node *node, const struct node_user *user)
{
    if (node->evictions != node->rehearsal_evictions)
        return fail(BESS_LIMIT, "the data to check out does not fit in the cache; see the cache option");
    if (other_users_run(node, user))
        return fail(BESS_CONFLICT, "cannot check data out during another handle's transaction");
    if (node->replay.pages.count || node->has_losers || node->unclaimed_loser)
        return fail(BESS_UNAVAILABLE, "cannot check data out before the node has finished recovering; "
                                      "\"bess stat\" lists the nodes that it may be waiting for");
    return BESS_OK;
}

int node_checkout(struct node *node, struct node_user *user, uint64_t home)
{
    node_lock(node);
    int rc = node->away ? BESS_OK : check_alone_and_whole(node, user); /* a retry may come here again */
    if (rc || node->away) {
        node_unlock(node);
        return rc;
    }
    rc = share_start(&node->share);
    if (!rc)
        rc = node->link->calls->checkout(node->link, share_mark(&node->share));
    leave_link(node);
    if (!rc)
        rc = log_predecessors(node);
    if (!rc)
        rc = log_space_checkpoint(node);
    if (!rc)
        rc = log_pages(node, home);
    node->away = !rc;
    node->checkout_lsn = rc ? 0 : node->share.stored.checkpoint_lsn;
    node_unlock(node);
    return rc;
}

/* A rejoin empties the cache, but cannot have begun if a transaction is running. If the pages cannot be read
 * back, the node has none until it is checked in or opened again. */
static int stay_away(struct node *node, int status)
{
    struct failure cause;
    failure_keep(&cause, status);
    leave_link(node);
    node->away = true;
    if (!other_users_run(node, NULL)) {
        rejoin_forget_all(node);
        if (checkout_restore(node))
            rejoin_forget_all(node);
    }
    latch_wake(node->latch);
    return failure_report(&cause);
}

int node_checkin(struct node *node, uint64_t wait_ms)
{
    struct link *link = node->link;
    struct node_user caller = {.wait_ms = wait_ms};
    int rc = BESS_OK;
    node_lock(node);
    for (uint64_t deadline_ms = now_ms_of(node) + wait_ms; node->away;) {
        enum { STEP_MS = 50 };
        rc = link->calls->connect(link, min64(wait_ms, STEP_MS));
        if (rc != BESS_UNAVAILABLE || now_ms_of(node) >= deadline_ms)
            break;
        (void)node_pause(node, &caller, 1);
    }
    if (!rc) {
        node->away = false;
        rc = await_rejoin(node, &caller);
    }
    if (!rc && node->away)
        rc = fail(BESS_UNAVAILABLE, "another handle has left the data checked out");
    else if (rc && !node->away && log_has_checkout(node))
        rc = stay_away(node, rc);
    node_unlock(node);
    return rc;
}

/* Reading it back */

enum { SEARCH_ENDED = 1 };

static int find_away(const struct record *record, void *head)
{
    if (record->kind == RECORD_AWAY)
        memcpy(head, record->body, sizeof(struct away_head));
    return record->kind == RECORD_AWAY || record_is_change(record) ? SEARCH_ENDED : BESS_OK;
}

static int find_checkout(struct share *share, struct away_head *head)
{
    *head = (struct away_head){0};
    int rc =
        share_is_open(share) ? record_scan(share, share->stored.checkpoint_lsn, find_away, head) : BESS_OK;
    return rc == SEARCH_ENDED ? BESS_OK : rc;
}

int node_find_checkout(struct log *log, uint64_t database, uint64_t *home)
{
    struct share *share = memory_new(struct share);
    if (!share)
        return fail_memory();
    struct away_head head;
    share_init(share, log, database);
    int rc = find_checkout(share, &head);
    *home = head.home;
    share_free(share);
    memory_delete(share);
    return rc;
}

static int restore_page(struct node *node, const struct record *record)
{
    struct page_head head;
    memcpy(&head, record->body, sizeof head);
    uint32_t page = record->head.page;
    if (page >= node->link->page_count || map_get(&node->frames, page))
        return log_fail_record(node->share.log, record->lsn);
    memcpy(node->arrivals, record->body + sizeof head, PAGE_BYTES);
    int rc = cache_add(node, (struct run){page, 1}, node->arrivals);
    if (rc)
        return rc;
    ((struct frame *)map_at(&node->frames, page))->psn = head.psn;
    head.lock.held = grains_or(head.lock.held, head.lock.exclusive);
    return lock_set_put(&node->locks, page, head.lock);
}

static int restore_record(const struct record *record, void *arg)
{
    struct node *node = arg;
    if (record->kind == RECORD_PAGE)
        return restore_page(node, record);
    if (!record_is_change(record))
        return BESS_OK;
    struct frame *frame = map_get(&node->frames, record->head.page);
    if (!frame)
        return log_fail_record(node->share.log, record->lsn);
    patch_apply(record->patch, frame_bytes(node, frame->page));
    frame->psn = record->head.psn + 1;
    return BESS_OK;
}

int checkout_restore(struct node *node)
{
    struct away_head head;
    int rc = find_checkout(&node->share, &head);
    if (rc || !head.home)
        return rc;
    node->away = node->needs_server = true;
    node->checkout_lsn = node->share.stored.checkpoint_lsn;
    node->link->page_count = max32(node->link->page_count, head.page_count);
    node->link->server_block = node->share.server_block; /* the next checkpoint may come before a join */
    rc = record_scan(&node->share, node->share.stored.checkpoint_lsn, restore_record, node);
    if (!rc)
        rc = rejoin_analyse(node);
    return rc ? rc : finish_losers(node);
}
