/* The life of a log that has its home elsewhere: opening it, starting afresh under another id, and its end.
 */
#include "log/home/state.h"

#include "bess/base/memory.h"

static bool enrol(struct keeper_group *group, struct keeper_link *link)
{
    if (!link)
        return true;
    struct follower *follower = &group->members[group->count++];
    follower->link = link;
    follower->bytes = memory_alloc(KEPT_BYTES_MAX);
    return follower->bytes != NULL;
}

int home_open(const struct home_parts *parts, uint64_t id, struct log **log)
{
    int rc = log_open_none(id, parts->name, log);
    if (rc)
        return rc;
    struct home *home = (*log)->home = memory_new(struct home);
    bool has_memory = home && enrol(&home->server, parts->server) && enrol(&home->disk, parts->disk);
    for (size_t i = 0; i < parts->mirror_count; i++)
        has_memory = has_memory && enrol(&home->mirrors, parts->mirrors[i]);
    if (!has_memory) {
        log_free(*log);
        *log = NULL;
        return fail_memory();
    }
    (*log)->access = LOG_COMMITS;
    (*log)->limit_blocks = min64(parts->limit_bytes, HOME_BYTES_MAX) / BLOCK_BYTES;
    home->parts = *parts;
    home->uses_server = home->renews = !parts->mirror_count;
    return BESS_OK;
}

void home_free(struct home *home)
{
    if (!home)
        return;
    frames_trim(home, UINT64_MAX);
    map_free(&home->frames, 0);
    struct keeper_group *groups[] = {&home->server, &home->mirrors, &home->disk, NULL};
    for (size_t i = 0; groups[i]; i++)
        each_follower(follower, groups[i]) memory_free(follower->bytes, KEPT_BYTES_MAX);
    memory_delete(home);
}

const struct home_parts *home_parts(const struct log *log)
{
    return &log->home->parts;
}

struct home_facts home_facts(const struct log *log)
{
    const struct home *home = log->home;
    return home ? (struct home_facts){home->messages, home->sent_bytes, home->uses_server}
                : (struct home_facts){0};
}

uint64_t home_epoch(const struct log *log)
{
    const struct home *home = log->home;
    return min64(home->committed.epoch, home->disk.count ? home->on_disk.epoch : UINT64_MAX);
}

/* The two that change what a round may be using take every group, in the order that tending does. */
static void acquire_all(struct log *log)
{
    group_acquire(log, &log->home->mirrors);
    group_acquire(log, &log->home->server);
    group_acquire(log, &log->home->disk);
}

/* LSNs go on rising, so those that users remember are all durable. */
static void empty(struct log *log, uint64_t id)
{
    struct home *home = log->home;
    frames_trim(home, UINT64_MAX);
    home->start_block = ++log->block;
    log->frame_size = sizeof(struct frame_head);
    log->anchor.anchor =
        (struct anchor){.id = id, .start_lsn = log_end(log), .checkpoint_lsn = log_end(log), .closed = 1};
    memset(log->shares, 0, sizeof log->shares);
    log->started = false;
    log->failure.status = BESS_OK;
    home->is_fenced = home->is_handed_in = false;
    log->synced_block = log->block;
    home->committed = home->on_disk = (struct reach){log->block, 0, 0};
    struct keeper_group *groups[] = {&home->server, &home->mirrors, &home->disk, NULL};
    for (size_t i = 0; groups[i]; i++) {
        each_follower(follower, groups[i]) follower->end_block = follower->sequence = 0;
        group_release(log, groups[i]);
    }
}

static uint64_t next_id(const struct log *log)
{
    return checksum(&log_anchor(log)->id, sizeof(uint64_t), log->home->parts.owner) | 1;
}

bool home_renew(struct log *log)
{
    latch_lock(log->latch);
    bool renews = log->home && log->failure.status == BESS_CONFLICT;
    if (renews) {
        acquire_all(log);
        empty(log, next_id(log));
    }
    latch_unlock(log->latch);
    return renews;
}

void home_give_up(struct log *log)
{
    latch_lock(log->latch);
    if (log->home && (!log->failure.status || log->failure.status == BESS_CONFLICT))
        (void)failure_stick(&log->failure);
    latch_unlock(log->latch);
}

void home_release(struct log *log)
{
    struct home *home = log->home;
    if (!home)
        return;
    latch_lock(log->latch);
    acquire_all(log);
    struct keeper_group *groups[] = {&home->mirrors, &home->disk, home->uses_server ? &home->server : NULL,
                                     NULL};
    for (size_t i = 0; groups[i] && log_anchor(log)->sequence; i++)
        each_follower(follower, groups[i])(void)
            follower_drop(log, follower, 0); /* or whoever next looks will find that it is not needed */
    empty(log, next_id(log));
    latch_unlock(log->latch);
}

int home_decide(struct log *log, enum keep_kind kind, uint64_t decision, enum keep_outcome *outcome)
{
    struct home *home = log->home;
    latch_lock(log->latch);
    group_acquire(log, &home->server);
    int rc = follower_call(log, home->server.members, (struct keep_call){.kind = kind, .id = decision},
                           kind == KEEP_FORGET ? 0 : home->parts.wait_ms);
    *outcome = home->server.members->reply.outcome;
    group_release(log, &home->server);
    latch_unlock(log->latch);
    return rc;
}
