/* Logging a transaction's updates, committing it, and rolling it back. */
#include "client/node/state.h"

#include "log/record.h"

enum {
    CHANGE_MAX = sizeof(struct change_head) + PATCH_MAX,
    /* For a commit or end record and the checkpoint of a close. */
    ENDING_BYTES = 2 * BLOCK_BYTES,
};

/* A record about a page, between getting room for it and finishing it. */
struct change {
    struct frame *frame;
    struct dpt_entry *entry;
    uint8_t *body, *patch;
    uint64_t lsn;
    struct grains grains;
};

/* A compensation record, and its share of the padding of the force that each sweep of the clock may cause. */
static uint64_t undo_cost(const struct node *node, size_t patch_size)
{
    return sizeof(struct record_head) + sizeof(struct change_head) + patch_size +
           divide_up(BLOCK_BYTES, sweep_pages(node));
}

static int begin_change(struct node *node, uint32_t page, struct grains grains, size_t patch_max,
                        struct change *change)
{
    change->frame = map_get(&node->frames, page);
    change->grains = grains;
    invariant(change->frame && (lock_set_mode(&node->locks, page) == LOCK_EXCLUSIVE ||
                                grains_include(lock_set_get(&node->locks, page).exclusive, grains)));
    /* R4: replay will hold the page's later records back until the predecessors' are in place. */
    int rc = predecessors_log(node, change->frame);
    if (!rc)
        rc = log_begin_record(node->log, sizeof(struct change_head) + patch_max, &change->body);
    if (rc)
        return rc;
    change->patch = change->body + sizeof(struct change_head);
    change->lsn = log_end(node->log);
    change->entry = dpt_enter(&node->dpt, page, change->lsn);
    return change->entry ? BESS_OK : fail_memory();
}

static void finish_change(struct node *node, const struct change *change, enum record_kind kind,
                          const struct transaction *transaction, size_t patch_size)
{
    struct frame *frame = change->frame;
    struct change_head head = {transaction->id, transaction->undo_next, frame->psn, frame->page};
    memcpy(change->body, &head, sizeof head);
    log_finish_record(node->log, (uint8_t)kind, sizeof head + patch_size);
    frame_note_record(node, frame, change->entry);
    frame->unshipped = grains_or(frame->unshipped, change->grains);
    const struct object_use *use = objects_running(node, frame->page);
    if (use && use->logged)
        patch_apply((struct patch){change->patch, patch_size}, use->logged);
}

static int make_room_for_update(struct node *node)
{
    uint64_t bytes = 2 * CHANGE_MAX + ENDING_BYTES;
    list_each (at, &node->transactions)
        bytes += transaction_at(at)->undo_bytes;
    int rc = log_space_checkpoint_if_due(node);
    return rc ? rc : log_make_room(node->log, bytes);
}

int node_update(struct node *node, struct node_user *user, uint32_t page, const uint8_t *before,
                const uint8_t *after, const struct words *changed)
{
    int rc = make_room_for_update(node);
    if (rc)
        return rc;
    struct transaction *transaction = user->transaction;
    if (!transaction)
        transaction = transaction_add(&node->transactions, 0);
    if (!transaction)
        return fail_memory();
    struct change change;
    rc = begin_change(node, page, grains_of_words(changed), PATCH_MAX, &change);
    if (rc) {
        if (!user->transaction)
            transaction_remove(transaction);
        return rc;
    }
    if (!user->transaction)
        transaction->id = change.lsn;
    user->transaction = transaction;

    size_t undo_size, size = patch_encode(change.patch, before, after, changed, &undo_size);
    if (!user->in_place)
        patch_apply((struct patch){change.patch, size}, frame_bytes(node, page));
    finish_change(node, &change, RECORD_UPDATE, transaction, size);
    transaction->undo_next = change.lsn;
    transaction->undo_bytes += undo_cost(node, undo_size);
    return BESS_OK;
}

static int undo_one(struct node *node, struct transaction *transaction)
{
    struct record update;
    int rc = record_read_update(node->log, transaction->undo_next, &update);
    if (rc)
        return rc;
    struct change_head head = update.head;
    if (head.transaction != transaction->id)
        return log_fail_record(node->log, update.lsn);
    struct patch undo = {node->undo_patch, patch_invert(node->undo_patch, update.patch)};

    struct change change;
    struct grains grains = patch_grains(undo);
    rc = acquire_for_undo(node, head.page, grains);
    if (!rc)
        rc = begin_change(node, head.page, grains, undo.size, &change);
    if (rc)
        return rc;
    memcpy(change.patch, undo.bytes, undo.size);
    patch_apply(undo, frame_bytes(node, head.page));
    transaction->undo_next = head.undo_next;
    transaction->undo_bytes -= min64(transaction->undo_bytes, undo_cost(node, undo.size));
    finish_change(node, &change, RECORD_COMPENSATION, transaction, undo.size);
    return BESS_OK;
}

static int undo_to(struct node *node, struct transaction *transaction, uint64_t savepoint)
{
    int rc = BESS_OK;
    while (!rc && transaction->undo_next > savepoint)
        rc = undo_one(node, transaction);
    return rc;
}

static int append_ending(struct node *node, struct transaction *transaction, enum record_kind kind)
{
    int rc = log_append(node->log, (uint8_t)kind, &transaction->id, sizeof transaction->id, NULL, 0);
    if (!rc)
        transaction_remove(transaction);
    return rc;
}

int finish_losers(struct node *node)
{
    int rc = BESS_OK;
    list_each_safe (at, &node->transactions) {
        struct transaction *transaction = transaction_at(at);
        int one = transaction->loser ? undo_to(node, transaction, 0) : BESS_OK;
        if (!one && transaction->loser)
            one = append_ending(node, transaction, RECORD_END);
        if (one)
            rc = fail_while(one, "could not finish rolling back an earlier transaction");
        if (one && one != BESS_UNAVAILABLE)
            break;
    }
    if (!rc && (node->unclaimed_loser || !lock_set_is_unused(&node->claims))) {
        node->unclaimed_loser = false;
        lock_set_free(&node->claims);
    }
    return rc;
}

uint64_t node_savepoint(const struct node_user *user)
{
    return user->transaction ? user->transaction->undo_next : 0;
}

int node_rollback(struct node *node, struct node_user *user, uint64_t savepoint)
{
    return user->transaction ? undo_to(node, user->transaction, savepoint) : BESS_OK;
}

void node_abort(struct node *node, struct node_user *user)
{
    if (!user->transaction)
        return;
    struct transaction *transaction = user->transaction;
    user->transaction = NULL;
    int rc = undo_to(node, transaction, 0);
    if (!rc)
        rc = append_ending(node, transaction, RECORD_END);
    if (rc)
        transaction->loser = node->unclaimed_loser = true;
    else
        log_space_keep(node);
}

int node_confirm(struct node *node)
{
    int rc = node->link->calls->confirm(node->link);
    node->needs_server |= rc == BESS_CONFLICT;
    return rc;
}

int node_commit(struct node *node, struct node_user *user, bool lazy)
{
    /* All that the transaction read is still locked at this instant, which is where it takes effect. */
    int rc = node_confirm(node);
    if (rc || !user->transaction)
        return rc || lazy ? rc : node_flush(node);
    rc = append_ending(node, user->transaction, RECORD_COMMIT);
    if (rc)
        return rc;
    user->transaction = NULL;
    node->commit_lsn = log_end(node->log);
    if (!lazy && node_flush(node))
        return fail_while(BESS_OUTCOME_UNKNOWN, "the commit may or may not have reached the disk");
    node->commits++;
    log_space_keep(node);
    return BESS_OK;
}

int node_flush(struct node *node)
{
    return log_force(node->log, node->commit_lsn);
}

bool node_has_lazy_commits(const struct node *node)
{
    return node->commit_lsn > log_durable_end(node->log) && !node->log->failure.status;
}
