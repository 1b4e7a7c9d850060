/* Group commit. One thread at a time writes a frame without the latch. The others append to the next frame
 * meanwhile, and the first of them to find the disk free forces it for all. */
#include "log/log.h"

#include "bess/base/memory.h"
#include "log/home/home.h"

enum { WAIT_MS = 1000 };

static int lead(struct log *log)
{
    if (!log->spare_frame && log->latch)
        log->spare_frame = memory_alloc(FRAME_BYTES_MAX);
    if (!log->spare_frame || log->frame_size == sizeof(struct frame_head))
        return log_force(log, log_end(log));
    log_seal_frame(log, true, false);
    uint64_t block = log->write.frame->block;
    log->frame = log->spare_frame;
    log->spare_frame = log->write.frame;

    latch_lock(log->write_latch);
    latch_unlock(log->latch);
    log_write_sealed(log);
    latch_unlock(log->write_latch);
    latch_lock(log->latch);

    /* Another thread may have settled this write, and have begun the next. */
    if (log->write.frame && log->write.frame->block == block)
        log_settle(log);
    latch_wake(log->latch);
    return failure_report(&log->failure);
}

static int lead_or_follow(struct log *log, uint64_t lsn)
{
    int rc = BESS_OK;
    while (!rc && lsn > log_durable_end(log)) {
        if (log->write.frame)
            log->latch->wait(log->latch, WAIT_MS);
        else
            rc = log->failure.status ? failure_report(&log->failure) : lead(log);
    }
    return lsn > log_durable_end(log) ? rc : BESS_OK;
}

static int force(struct log *log, uint64_t lsn, bool is_commit)
{
    latch_lock(log->latch);
    lsn = lsn == LSN_LAST_COMMIT ? log->commit_lsn : lsn == LSN_END ? log_end(log) : lsn;
    int rc = log->home ? home_force(log, lsn, !is_commit) : lead_or_follow(log, lsn);
    latch_unlock(log->latch);
    return rc;
}

int log_force_together(struct log *log, uint64_t lsn)
{
    return force(log, lsn, false);
}

int log_force_commit(struct log *log, uint64_t lsn)
{
    return force(log, lsn, true);
}

int log_health(struct log *log)
{
    latch_lock(log->latch);
    int rc = failure_report(&log->failure);
    latch_unlock(log->latch);
    return rc;
}
