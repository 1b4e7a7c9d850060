/* Calling a group of keepers, all at once, until each has the log. A call assumes that the keeper has what it
 * last said. If it has not, it says what it has, and the next call goes on from there. */
#include "log/home/state.h"

#include <inttypes.h>

enum { WAIT_MS = 1000, SETBACKS_MAX = 4 };

void group_acquire(struct log *log, struct keeper_group *group)
{
    while (group->busy)
        log->latch->wait(log->latch, WAIT_MS);
    group->busy = true;
}

void group_release(struct log *log, struct keeper_group *group)
{
    group->busy = false;
    latch_wake(log->latch);
}

static struct kept_anchor anchor_of(const struct log *log)
{
    const struct anchor *anchor = log_anchor(log);
    const struct anchor_share *share = anchor->shares;
    return (struct kept_anchor){anchor->sequence,  anchor->epoch,
                                share->database,   share->server_block,
                                anchor->start_lsn, max64(anchor->start_lsn, share->checkpoint_lsn)};
}

static void prepare_put(struct log *log, struct follower *follower)
{
    struct home *home = log->home;
    uint64_t block = max64(follower->end_block, home->start_block);
    struct keep_call *call = &follower->call;
    *call = (struct keep_call){
        KEEP_PUT, log_anchor(log)->id,     home->parts.owner, ++follower->serial, home->start_block, block,
        block,    .bytes = follower->bytes};
    for (const struct frame_head *frame;
         (frame = home_frame(log, call->end_block)) && call->size + frame->size <= KEPT_BYTES_MAX;
         call->end_block += frame->span) {
        memcpy(follower->bytes + call->size, frame, frame->size);
        call->size += frame->size;
    }
    /* K5: the anchor says that the copy is complete. */
    if (call->end_block == log->block && follower->sequence < log_anchor(log)->sequence)
        call->anchor = anchor_of(log);
    if (follower->link != home->parts.disk && (call->size || call->anchor.sequence)) {
        home->messages++;
        home->sent_bytes += call->size;
    }
}

static void exchange(struct log *log, struct keeper_group *group, uint64_t wait_ms)
{
    latch_unlock(log->latch);
    each_follower(follower, group) if (follower->is_due)
        follower->link->start(follower->link, &follower->call, wait_ms);
    each_follower(follower, group)
    {
        follower->status =
            follower->is_due ? follower->link->finish(follower->link, &follower->reply) : BESS_OK;
        if (follower->status)
            failure_keep(&group->failure, follower->status);
    }
    latch_lock(log->latch);
}

static int take_reply(struct log *log, struct follower *follower)
{
    const struct keep_reply *reply = &follower->reply;
    bool is_server = follower->link == log->home->parts.server;
    if (reply->outcome == KEPT_FENCED)
        return home_note_fenced(log, is_server ? reply->end_block : 0);
    if (reply->anchor.sequence > log_anchor(log)->sequence ||
        (reply->end_block != log->block && reply->end_block > log->home->start_block &&
         !home_frame(log, reply->end_block)))
        return fail(BESS_CORRUPT, "%s has more of the log than was written", follower->link->name);
    bool has_forgotten = follower->sequence && !reply->anchor.sequence;
    follower->end_block = reply->end_block;
    follower->sequence = reply->anchor.sequence;
    follower->is_short = reply->is_short || reply->outcome == KEPT_FULL;
    if (has_forgotten && !log->home->uses_server && follower->link != log->home->parts.disk)
        return fail(BESS_UNAVAILABLE, "%s has lost the log, and any fence with it", follower->link->name);
    return reply->outcome == KEPT_FULL
               ? fail(BESS_NO_SPACE, "%s has no room for the log", follower->link->name)
               : BESS_OK;
}

static bool has_reached(const struct follower *follower, struct reach reach)
{
    return follower->end_block >= reach.block && follower->sequence >= reach.sequence;
}

int group_catch_up(struct log *log, struct keeper_group *group, bool probes, uint64_t wait_ms,
                   struct reach *reach)
{
    *reach = (struct reach){log->block, log_anchor(log)->sequence, log_anchor(log)->epoch};
    group->failure.status = BESS_OK;
    bool any = false;
    each_follower(follower, group) any |= follower->is_due = probes || !has_reached(follower, *reach);
    for (uint32_t setbacks = 0; any && !log->home->is_fenced;) {
        each_follower(follower, group) if (follower->is_due) prepare_put(log, follower);
        exchange(log, group, wait_ms);
        any = false;
        each_follower(follower, group)
        {
            if (!follower->is_due || follower->status) {
                follower->is_due = false;
                continue;
            }
            int rc = take_reply(log, follower);
            setbacks += follower->end_block != follower->call.end_block || !follower->call.size;
            follower->is_due = !rc && !has_reached(follower, *reach);
            if (follower->is_due && setbacks > SETBACKS_MAX * MIRRORS_MAX)
                rc = fail(BESS_UNAVAILABLE, "%s does not keep what it is sent", follower->link->name);
            if (rc)
                failure_keep(&group->failure, rc);
            follower->is_due &= !rc;
            any |= follower->is_due;
        }
    }
    return failure_report(log->home->is_fenced ? &log->failure : &group->failure);
}

int follower_call(struct log *log, struct follower *follower, struct keep_call call, uint64_t wait_ms)
{
    call.owner = log->home->parts.owner;
    call.serial = ++follower->serial;
    log->home->messages += follower->link != log->home->parts.disk && call.kind != KEEP_LIST;
    latch_unlock(log->latch);
    int rc = keeper_call(follower->link, call, wait_ms, &follower->reply);
    latch_lock(log->latch);
    return rc;
}
