#include "recovery/checkpoint.h"

enum { ENTRIES_PER_RECORD = 256 };

static int append_dirty_pages(struct log *log, const struct dpt *dpt)
{
    struct dirty_page entries[ENTRIES_PER_RECORD];
    size_t count = 0;
    list_each (at, &dpt->order) {
        const struct dpt_entry *entry = CONTAINER_OF(at, struct dpt_entry, order);
        entries[count++] = (struct dirty_page){entry->redo_lsn, entry->page};
        if (count < ENTRIES_PER_RECORD && at->next != &dpt->order)
            continue;
        int rc = log_append(log, RECORD_DIRTY_PAGES, entries, count * sizeof *entries, NULL, 0);
        if (rc)
            return rc;
        count = 0;
    }
    return BESS_OK;
}

int checkpoint_take(struct share *share, const struct dpt *dpt, struct list *transactions)
{
    int rc = share_start(share);
    if (rc)
        return rc;
    struct log *log = share_lock(share);
    uint64_t checkpoint_lsn = log_end(log), start_lsn = dpt_redo_lsn(dpt, checkpoint_lsn);
    log->pinned_lsn = checkpoint_lsn; /* it may have no record, and another database may commit next */
    rc = append_dirty_pages(log, dpt);
    list_each (at, transactions) {
        const struct transaction *transaction = transaction_at(at);
        struct active_transaction entry = {transaction->id, transaction->undo_next};
        if (!rc)
            rc = log_append(log, RECORD_ACTIVE, &entry, sizeof entry, NULL, 0);
        start_lsn = min64(start_lsn, transaction->id);
    }
    share_unlock(share);
    return rc ? rc : share_checkpoint(share, start_lsn, checkpoint_lsn, false);
}

struct analysis {
    struct share *share;
    struct dpt *dpt;
    struct list *transactions;
};

static bool in_log(const struct analysis *analysis, const struct record *record, uint64_t lsn)
{
    return lsn >= analysis->share->stored.start_lsn && lsn <= record->lsn;
}

static int note_page(const struct analysis *analysis, const struct record *record, uint32_t page,
                     uint64_t lsn)
{
    if (!in_log(analysis, record, lsn))
        return log_fail_record(analysis->share->log, record->lsn);
    return dpt_enter(analysis->dpt, page, lsn) ? BESS_OK : fail_memory();
}

static int note_transaction(const struct analysis *analysis, const struct record *record, uint64_t id,
                            uint64_t undo_next)
{
    if (!in_log(analysis, record, id))
        return log_fail_record(analysis->share->log, record->lsn);
    struct transaction *transaction = transaction_find(analysis->transactions, id);
    if (!transaction)
        transaction = transaction_add(analysis->transactions, id);
    if (!transaction)
        return fail_memory();
    transaction->undo_next = undo_next;
    transaction->loser = true;
    return BESS_OK;
}

static int analyse_record(const struct record *record, void *arg)
{
    const struct analysis *analysis = arg;
    const struct change_head *head = &record->head;
    int rc = BESS_OK;
    if (record_is_change(record)) {
        uint64_t undo_next = record->kind == RECORD_UPDATE ? record->lsn : head->undo_next;
        rc = note_page(analysis, record, head->page, record->lsn);
        return rc ? rc : note_transaction(analysis, record, head->transaction, undo_next);
    }
    if (record->kind == RECORD_CALLBACK)
        return note_page(analysis, record, head->page, record->lsn);
    if (record->kind == RECORD_COMMIT || record->kind == RECORD_END) {
        for (size_t i = 0; i < record->entry_count; i++) {
            struct transaction *transaction =
                transaction_find(analysis->transactions, load64(record->ids + i * sizeof(uint64_t)));
            if (transaction)
                transaction_remove(transaction);
        }
        return BESS_OK;
    }
    for (size_t i = 0; !rc && i < record->entry_count; i++) {
        if (record->kind == RECORD_DIRTY_PAGES)
            rc = note_page(analysis, record, record->dirty_pages[i].page, record->dirty_pages[i].redo_lsn);
        else
            rc = note_transaction(analysis, record, record->active[i].id, record->active[i].undo_next);
    }
    return rc;
}

int checkpoint_analyse(struct share *share, struct dpt *dpt, struct list *transactions)
{
    if (!share_is_open(share))
        return BESS_OK;
    return record_scan(share, share->stored.checkpoint_lsn, analyse_record,
                       &(struct analysis){share, dpt, transactions});
}
