/* Which keepers a force waits for, and what follows when one is lost or the log is taken. */
#include "log/home/state.h"

#include <inttypes.h>

void home_note_reach(struct log *log, struct reach *known, struct reach reach)
{
    const struct home *home = log->home;
    *known = (struct reach){max64(known->block, reach.block), max64(known->sequence, reach.sequence),
                            max64(known->epoch, reach.epoch)};
    log->synced_block = min64(home->committed.block, home->disk.count ? home->on_disk.block : UINT64_MAX);
}

int home_note_fenced(struct log *log, uint64_t kept_block)
{
    struct home *home = log->home;
    home->is_fenced = true;
    home_note_reach(log, &home->committed, (struct reach){min64(kept_block, log->block), 0, 0});
    if (log->failure.status)
        return failure_report(&log->failure);
    bool is_whole = log->commit_lsn <= lsn_at(home->committed.block, sizeof(struct frame_head));
    error_set("node %016" PRIx64 " was taken for dead, and its log has been recovered without it%s",
              log_anchor(log)->id, is_whole ? "" : " and without its last commits");
    /* A log with no record yet has nothing that anyone could have recovered. */
    if (is_whole && (home->renews || (home->mirrors.count && !log->record_bytes)))
        return failure_keep(&log->failure, BESS_CONFLICT);
    error_set("%s; close the database and open it again", bess_errmsg());
    return failure_keep(&log->failure, BESS_DENIED);
}

/* The group must have been acquired. */
static int push_to_mirrors(struct log *log, bool probes)
{
    struct home *home = log->home;
    struct reach reach;
    int rc = group_catch_up(log, &home->mirrors, probes, 0, &reach);
    bool is_short = false;
    each_follower(mirror, &home->mirrors) is_short |= mirror->is_short;
    log->is_pressed = is_short;
    home->uses_server |= rc != BESS_OK; /* K6 */
    if (!home->uses_server)
        home_note_reach(log, &home->committed, reach);
    return rc;
}

static int push(struct log *log, struct keeper_group *group, bool probes, uint64_t wait_ms)
{
    struct home *home = log->home;
    struct reach reach;
    int rc = group_catch_up(log, group, probes, wait_ms, &reach);
    if (!rc)
        home_note_reach(log, group == &home->disk ? &home->on_disk : &home->committed, reach);
    if (!rc || log->failure.status)
        return rc;
    /* The server's limit is beyond the node's own, so to be refused there is for good too. */
    bool may_pass =
        rc == BESS_UNAVAILABLE || rc == BESS_LIMIT || (rc == BESS_NO_SPACE && group == &home->disk);
    return may_pass ? rc : failure_stick(&log->failure);
}

static bool falls_short(struct reach reach, uint64_t lsn, uint64_t sequence)
{
    return lsn > lsn_at(reach.block, sizeof(struct frame_head)) || reach.sequence < sequence;
}

/* Whoever has the group sends all that has been appended by then, which is the group commit. */
static int keep(struct log *log, uint64_t lsn, uint64_t sequence, bool on_disk_too)
{
    enum { WAIT_MS = 1000 };
    struct home *home = log->home;
    for (int rc = BESS_OK;;) {
        struct keeper_group *group = home->uses_server ? &home->server : &home->mirrors;
        if (!falls_short(home->committed, lsn, sequence))
            group = on_disk_too && home->disk.count && falls_short(home->on_disk, lsn, sequence) ? &home->disk
                                                                                                 : NULL;
        if (!group || rc || log->failure.status)
            return !group ? BESS_OK : rc ? rc : failure_report(&log->failure);
        if (group->busy) {
            log->latch->wait(log->latch, WAIT_MS);
            continue;
        }
        rc = group == &home->disk ? BESS_OK : frames_seal(log);
        if (rc)
            return rc;
        log->forces += group != &home->disk;
        group_acquire(log, group);
        if (group == &home->mirrors)
            (void)push_to_mirrors(log, false);
        else
            rc = push(log, group, false, home->parts.wait_ms);
        group_release(log, group);
    }
}

int home_force(struct log *log, uint64_t lsn, bool on_disk_too)
{
    return keep(log, min64(lsn, log_end(log)), 0, on_disk_too);
}

int home_store_anchor(struct log *log, struct anchor anchor)
{
    anchor.sequence = log_anchor(log)->sequence + 1;
    log->anchor.anchor = anchor;
    frames_trim(log->home, lsn_block(anchor.start_lsn));
    return keep(log, 0, anchor.sequence, true);
}

int follower_drop(struct log *log, struct follower *follower, uint64_t wait_ms)
{
    follower->end_block = follower->sequence = 0;
    int rc = follower_call(log, follower, (struct keep_call){.kind = KEEP_DROP, .id = log_anchor(log)->id},
                           wait_ms);
    return rc || follower->reply.outcome != KEPT_FENCED ? rc : home_note_fenced(log, 0);
}

/* K7: the server would recover from its copy, so that must be gone before a commit goes to the mirrors alone.
 * First the server is shown every record, since a mirror that has started again does not know if it had been
 * fenced. */
static void return_to_mirrors(struct log *log)
{
    struct home *home = log->home;
    group_acquire(log, &home->server);
    if (frames_seal(log) == BESS_OK && push(log, &home->server, true, 0) == BESS_OK &&
        push_to_mirrors(log, false) == BESS_OK && follower_drop(log, home->server.members, 0) == BESS_OK)
        home->uses_server = false;
    group_release(log, &home->server);
}

static int probe_server(struct log *log, uint64_t wait_ms)
{
    struct home *home = log->home;
    group_acquire(log, &home->server);
    int rc =
        home->uses_server && log_anchor(log)->sequence ? push(log, &home->server, true, wait_ms) : BESS_OK;
    group_release(log, &home->server);
    return rc;
}

static bool is_in_use(const struct log *log)
{
    return !log_anchor(log)->closed && !log->failure.status;
}

static void tend_mirrors(struct log *log)
{
    struct keeper_group *mirrors = &log->home->mirrors;
    group_acquire(log, mirrors);
    if (!is_in_use(log)) { /* or they would hang up */
        each_follower(mirror, mirrors)(void)
            follower_call(log, mirror, (struct keep_call){.kind = KEEP_LIST}, 0);
    } else if (push_to_mirrors(log, true) == BESS_OK && log->home->uses_server) {
        return_to_mirrors(log);
    }
    group_release(log, mirrors);
}

/* A mirrored log that has failed may be the only copy of its commits, so it still goes to the server. */
static void hand_in(struct log *log)
{
    struct home *home = log->home;
    group_acquire(log, &home->server);
    if (log->failure.status && !log_anchor(log)->closed && !home->is_handed_in) {
        home->uses_server = true;
        home->is_handed_in = push(log, &home->server, true, 0) == BESS_OK;
    }
    group_release(log, &home->server);
}

void home_tend(struct log *log)
{
    latch_lock(log->latch);
    if (log->home->mirrors.count && log->failure.status)
        hand_in(log);
    else if (log->home->mirrors.count)
        tend_mirrors(log);
    if (is_in_use(log))
        (void)probe_server(log, 0);
    latch_unlock(log->latch);
}

/* Only the server is sure to know. */
int home_confirm(struct log *log)
{
    struct home *home = log->home;
    latch_lock(log->latch);
    group_acquire(log, &home->mirrors);
    home->uses_server |= is_in_use(log);
    int rc = is_in_use(log) ? probe_server(log, home->parts.wait_ms) : failure_report(&log->failure);
    group_release(log, &home->mirrors);
    latch_unlock(log->latch);
    return rc;
}

int home_check_fence(struct log *log)
{
    struct home *home = log->home;
    if (!home || !home->mirrors.count)
        return BESS_OK;
    latch_lock(log->latch);
    int rc = BESS_OK;
    if (is_in_use(log)) {
        struct follower *server = home->server.members;
        struct keep_call nothing = {.kind = KEEP_READ, .id = log_anchor(log)->id, .block = UINT64_MAX};
        group_acquire(log, &home->server);
        rc = follower_call(log, server, nothing, home->parts.wait_ms);
        if (!rc && server->reply.outcome == KEPT_FENCED)
            rc = home_note_fenced(log, server->reply.end_block);
        group_release(log, &home->server);
    }
    latch_unlock(log->latch);
    return rc;
}
