#include "recovery/doubts.h"

#include "bess/base/map.h"
#include "bess/base/memory.h"
#include "log/record.h"

/* The map leads from a transaction to the LSN of its prepare record. */
static int note_record(const struct record *record, void *doubts)
{
    if (record->kind == RECORD_PREPARE)
        return map_put(doubts, record->head.transaction, (void *)(uintptr_t)record->lsn);
    if ((record->kind == RECORD_COMMIT || record->kind == RECORD_END) &&
        map_get(doubts, record->head.transaction))
        map_remove(doubts, record->head.transaction);
    return BESS_OK;
}

static int settle(struct share *share, uint64_t lsn, coordinator_call *ask, void *arg)
{
    struct log_record record;
    int rc = share_next(share, &lsn, &record);
    if (rc)
        return rc;
    struct prepare_head head;
    memcpy(&head, record.body, sizeof head);
    const char *address = (const char *)record.body + sizeof head;
    struct coordinator coordinator = {address, address + strlen(address) + 1, head.database};
    struct keep_reply reply;
    rc = ask(&coordinator, (struct keep_call){.kind = KEEP_ABORT, .id = head.decision}, &reply, arg);
    if (rc) /* BESS_NOT_FOUND would say that there is nothing to recover */
        return fail_while(rc == BESS_NOT_FOUND ? BESS_UNAVAILABLE : rc,
                          "could not learn whether its last transaction committed");
    if (reply.outcome != KEPT_COMMITTED)
        return reply.outcome == KEPT_ABORTED ? BESS_OK : fail(BESS_CORRUPT, "%s decides nothing", address);
    rc = share_start(share);
    if (rc)
        return rc;
    rc = log_append(share_lock(share), RECORD_COMMIT, &head.transaction, sizeof head.transaction, NULL, 0);
    share_unlock(share);
    return rc;
}

int doubts_settle(struct log *log, uint64_t database, coordinator_call *ask, void *arg)
{
    struct share *share = memory_new(struct share);
    if (!share)
        return fail_memory();
    share_init(share, log, database);
    struct map doubts = {0};
    int rc =
        share_is_open(share) ? record_scan(share, share->stored.start_lsn, note_record, &doubts) : BESS_OK;
    map_each (doubt, &doubts)
        if (!rc)
            rc = settle(share, (uintptr_t)doubt->value, ask, arg);
    map_free(&doubts, 0);
    share_free(share);
    memory_delete(share);
    return rc;
}
