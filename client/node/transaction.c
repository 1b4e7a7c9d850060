/* Logging a transaction's updates, and rolling it back. */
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

/* From here to finish_change the log's latch is held. */
static int begin_change(struct node *node, uint32_t page, struct grains grains, size_t patch_max,
                        struct change *change)
{
    change->frame = map_get(&node->frames, page);
    change->grains = grains;
    invariant(change->frame && (lock_set_mode(&node->locks, page) == LOCK_EXCLUSIVE ||
                                grains_include(lock_set_get(&node->locks, page).exclusive, grains)));
    int rc = node->is_watched ? watches_note(node, pages_of_run((struct run){page, 1})) : BESS_OK;
    if (!rc) /* R4: replay will hold the page's later records back until the predecessors' are in place. */
        rc = predecessors_log(node, change->frame);
    if (!rc)
        rc = log_begin_record(node->share.log, sizeof(struct change_head) + patch_max, &change->body);
    if (rc)
        return rc;
    change->patch = change->body + sizeof(struct change_head);
    change->lsn = log_end(node->share.log);
    change->entry = dpt_enter(&node->dpt, page, change->lsn);
    return change->entry ? BESS_OK : fail_memory();
}

static void finish_change(struct node *node, const struct change *change, enum record_kind kind,
                          const struct transaction *transaction, size_t patch_size)
{
    struct frame *frame = change->frame;
    struct change_head head = {transaction->id, transaction->undo_next, frame->psn, frame->page};
    memcpy(change->body, &head, sizeof head);
    log_finish_record(node->share.log, (uint8_t)kind, sizeof head + patch_size);
    frame_note_record(node->share.log, frame, change->entry, change->lsn);
    frame->unshipped = grains_or(frame->unshipped, change->grains);
    const struct object_use *use = objects_changing(node, frame->page);
    if (use)
        patch_apply((struct patch){change->patch, patch_size}, use->logged);
}

static int make_room_for_update(struct node *node)
{
    struct share *share = &node->share;
    share->log->undo_bytes -= share->undo_bytes;
    share->undo_bytes = 0;
    list_each (at, &node->transactions)
        share->undo_bytes += transaction_at(at)->undo_bytes + ENDING_BYTES;
    share->log->undo_bytes += share->undo_bytes;
    return log_make_room(share->log, share->log->undo_bytes + 2 * (uint64_t)CHANGE_MAX);
}

/* An update comes as a page before and after, or else as a patch. */
struct update {
    uint32_t page;
    struct grains grains;
    const uint8_t *before, *after;
    const struct words *changed;
    struct patch patch;
};

static int append_update(struct node *node, struct node_user *user, struct transaction *transaction,
                         const struct update *update)
{
    struct change change;
    int rc = make_room_for_update(node);
    if (!rc)
        rc = begin_change(node, update->page, update->grains, PATCH_MAX, &change);
    if (rc)
        return rc;
    if (!user->transaction)
        transaction->id = change.lsn;
    user->transaction = transaction;

    size_t undo_size, size = update->patch.size;
    if (!update->patch.bytes) {
        size = patch_encode(change.patch, update->before, update->after, update->changed, &undo_size);
    } else {
        memcpy(change.patch, update->patch.bytes, size);
        undo_size = patch_invert(node->undo_patch, update->patch);
    }
    if (!user->in_place)
        patch_apply((struct patch){change.patch, size}, frame_bytes(node, update->page));
    finish_change(node, &change, RECORD_UPDATE, transaction, size);
    transaction->undo_next = change.lsn;
    transaction->tail_lsn = change.lsn == transaction->tail_end ? transaction->tail_lsn : change.lsn;
    transaction->tail_end = log_end(node->share.log);
    transaction->undo_bytes += undo_cost(node, undo_size);
    return BESS_OK;
}

static int log_update(struct node *node, struct node_user *user, const struct update *update)
{
    int rc = share_start(&node->share);
    if (!rc)
        rc = log_space_checkpoint_if_due(node);
    if (rc)
        return rc;
    struct transaction *transaction =
        user->transaction ? user->transaction : transaction_add(&node->transactions, 0);
    if (!transaction)
        return fail_memory();
    share_lock(&node->share);
    rc = append_update(node, user, transaction, update);
    share_unlock(&node->share);
    if (!user->transaction)
        transaction_remove(transaction);
    return rc;
}

int node_update(struct node *node, struct node_user *user, uint32_t page, const uint8_t *before,
                const uint8_t *after, const struct words *changed)
{
    struct update update = {page, grains_of_words(changed), before, after, changed, {NULL, 0}};
    node_lock(node);
    int rc = log_update(node, user, &update);
    node_unlock(node);
    return rc;
}

int node_update_by_patch(struct node *node, struct node_user *user, uint32_t page, struct patch patch)
{
    if (!patch.size || patch.size > PATCH_MAX || !patch_valid(patch))
        return fail(BESS_INVALID, "the update of page %u makes no sense", page);
    struct update update = {.page = page, .grains = patch_grains(patch), .patch = patch};
    node_lock(node);
    bool locked =
        map_get(&node->frames, page) && (lock_set_mode(&user->granted, page) == LOCK_EXCLUSIVE ||
                                         grains_include(node_declared(user, page).exclusive, update.grains));
    int rc = locked ? log_update(node, user, &update)
                    : fail(BESS_INVALID, "page %u was changed without its lock", page);
    node_unlock(node);
    return rc;
}

static int undo_one(struct node *node, struct transaction *transaction)
{
    struct record update;
    int rc = record_read_update(&node->share, transaction->undo_next, &update);
    if (rc)
        return rc;
    struct change_head head = update.head;
    if (head.transaction != transaction->id)
        return log_fail_record(node->share.log, update.lsn);
    struct patch undo = {node->undo_patch, patch_invert(node->undo_patch, update.patch)};

    struct change change;
    struct grains grains = patch_grains(undo);
    rc = acquire_for_undo(node, head.page, grains);
    if (rc)
        return rc;
    share_lock(&node->share);
    rc = begin_change(node, head.page, grains, undo.size, &change);
    if (!rc) {
        memcpy(change.patch, undo.bytes, undo.size);
        patch_apply(undo, frame_bytes(node, head.page));
        transaction->undo_next = head.undo_next;
        transaction->undo_bytes -= min64(transaction->undo_bytes, undo_cost(node, undo.size));
        finish_change(node, &change, RECORD_COMPENSATION, transaction, undo.size);
    }
    share_unlock(&node->share);
    return rc;
}

static int undo_to(struct node *node, struct transaction *transaction, uint64_t savepoint)
{
    int rc = BESS_OK;
    while (!rc && transaction->undo_next > savepoint)
        rc = undo_one(node, transaction);
    return rc;
}

static int append_end(struct node *node, struct transaction *transaction)
{
    int rc =
        log_append(share_lock(&node->share), RECORD_END, &transaction->id, sizeof transaction->id, NULL, 0);
    share_unlock(&node->share);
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
            one = append_end(node, transaction);
        if (one)
            rc = fail_while(one, "could not finish rolling back an earlier transaction");
        if (one && one != BESS_UNAVAILABLE)
            break;
    }
    if (!rc && (node->unclaimed_loser || node->has_losers)) {
        node->unclaimed_loser = node->has_losers = false;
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
    node_lock(node);
    int rc = user->transaction ? undo_to(node, user->transaction, savepoint) : BESS_OK;
    node_unlock(node);
    return rc;
}

static void abort_running(struct node *node, struct node_user *user)
{
    struct transaction *transaction = user->transaction;
    user->transaction = NULL;
    int rc = transaction ? undo_to(node, transaction, 0) : BESS_OK;
    if (transaction && !rc)
        rc = append_end(node, transaction);
    if (rc)
        transaction->loser = node->unclaimed_loser = true;
    end_transaction(user);
    if (user->exclusive.count)
        demote_exclusive(user);
    if (rc)
        cache_recall_all(user); /* whoever finishes the rollback must not find it running */
    else if (log_space_is_short(node))
        log_space_keep(node);
}

void node_abort(struct node *node, struct node_user *user)
{
    node_lock(node);
    if (user->running || user->transaction)
        abort_running(node, user);
    node_unlock(node);
}

void node_abort_orphan(struct node *node, struct node_user *user)
{
    node_lock(node);
    if (user_runs(user)) {
        if (user->in_place)
            orphan_drop_frames(user);
        abort_running(node, user);
    }
    node_unlock(node);
}
