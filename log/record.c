#include "log/record.h"

bool record_parse(const struct log_record *raw, struct record *record)
{
    *record = (struct record){.lsn = raw->lsn, .kind = raw->kind, .share = raw->share, .body = raw->body};
    switch (raw->kind) {
    case RECORD_UPDATE:
    case RECORD_COMPENSATION:
    case RECORD_REDO:
        if (raw->size < sizeof record->head)
            return false;
        memcpy(&record->head, raw->body, sizeof record->head);
        record->patch = (struct patch){raw->body + sizeof record->head, raw->size - sizeof record->head};
        return record->head.undo_next < raw->lsn && patch_valid(record->patch);
    case RECORD_COMMIT:
    case RECORD_END:
        if (!raw->size || raw->size % sizeof(uint64_t))
            return false;
        record->ids = raw->body;
        record->entry_count = raw->size / sizeof(uint64_t);
        record->head.transaction = load64(raw->body);
        return true;
    case RECORD_CALLBACK: {
        struct callback_head head;
        if (raw->size != sizeof head)
            return false;
        memcpy(&head, raw->body, sizeof head);
        record->head = (struct change_head){.psn = head.psn, .page = head.page};
        record->after = (struct predecessor){head.predecessor, head.predecessor_psn};
        return true;
    }
    case RECORD_DIRTY_PAGES:
        record->dirty_pages = (const void *)raw->body;
        record->entry_count = raw->size / sizeof *record->dirty_pages;
        return raw->size % sizeof *record->dirty_pages == 0;
    case RECORD_ACTIVE:
        record->active = (const void *)raw->body;
        record->entry_count = raw->size / sizeof *record->active;
        return raw->size % sizeof *record->active == 0;
    case RECORD_PAGE:
        if (raw->size != sizeof(struct page_head) + PAGE_BYTES)
            return false;
        record->head.psn = load64(raw->body + offsetof(struct page_head, psn));
        record->head.page = (uint32_t)load64(raw->body + offsetof(struct page_head, page));
        return true;
    case RECORD_AWAY:
        return raw->size == sizeof(struct away_head);
    case RECORD_PREPARE:
        if (raw->size < sizeof(struct prepare_head) + 2 || raw->body[raw->size - 1])
            return false;
        record->head.transaction = load64(raw->body);
        return memchr(raw->body + sizeof(struct prepare_head), 0,
                      raw->size - sizeof(struct prepare_head) - 1);
    default:
        return false;
    }
}

int record_read_update(struct share *share, uint64_t lsn, struct record *record)
{
    struct log_record raw;
    uint64_t next = lsn;
    int rc = share_next(share, &next, &raw);
    if (rc && rc != BESS_NOT_FOUND)
        return rc;
    if (rc || raw.lsn != lsn || raw.kind != RECORD_UPDATE || raw.share != share->index ||
        !record_parse(&raw, record))
        return log_fail_record(share->log, lsn);
    return BESS_OK;
}

int record_scan(struct share *share, uint64_t lsn, int (*visit)(const struct record *record, void *arg),
                void *arg)
{
    for (;;) {
        struct log_record raw;
        struct record record;
        int rc = share_next(share, &lsn, &raw);
        if (rc)
            return rc == BESS_NOT_FOUND ? BESS_OK : rc;
        if (raw.share != share->index && raw.kind != RECORD_COMMIT)
            continue;
        rc = record_parse(&raw, &record) ? visit(&record, arg) : log_fail_record(share->log, raw.lsn);
        if (rc)
            return rc;
    }
}
