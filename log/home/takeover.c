/* Taking a dead node's log. Only the page server recovers one, so a copy that is anywhere else is first
 * handed to it. The taker fences the server and then a mirror. The node needs one or the other for any
 * commit, so the copy that the taker reads has them all. */
#include "log/home/state.h"

#include <inttypes.h>

enum { LOOK_EVERY_MS = 20, MIRROR_WAIT_MAX_MS = 1000 };

static int call_about(const struct home_parts *parts, struct keeper_link *link, enum keep_kind kind,
                      uint64_t id, struct keep_reply *reply)
{
    struct keep_call call = {.kind = kind, .id = id, .owner = parts->owner};
    call.serial = kind == KEEP_TAKE ? 0 : UINT64_MAX;
    return keeper_call(link, call, link == parts->server ? parts->wait_ms : 0, reply);
}

static int fail_damaged(const struct log *log, const struct keeper_link *source)
{
    return fail(BESS_CORRUPT, "the copy of the log of node %016" PRIx64 " at %s is damaged at block %" PRIu64,
                log_anchor(log)->id, source->name, log->block);
}

static int fail_taken(const struct log *log)
{
    return fail(BESS_BUSY, "someone else is recovering node %016" PRIx64, log_anchor(log)->id);
}

static int add_frames(struct log *log, const struct keeper_link *source, const struct keep_reply *reply)
{
    uint64_t first = log->block;
    struct frame_head head;
    for (size_t at = 0; at < reply->size; at += head.size) {
        const uint8_t *bytes = reply->bytes + at;
        if (reply->size - at < sizeof head)
            return fail_damaged(log, source);
        memcpy(&head, bytes, sizeof head);
        if (head.size < sizeof head || head.size > reply->size - at || head.block > log->block ||
            head.span != divide_up(head.size, BLOCK_BYTES) ||
            head.checksum !=
                checksum(bytes + sizeof head.checksum, head.size - sizeof head.checksum, log_anchor(log)->id))
            return fail_damaged(log, source);
        if (head.block < log->block)
            continue;
        int rc = frames_add(log->home, bytes, head.size);
        if (rc)
            return rc;
        log->block += head.span;
    }
    return log->block > first ? BESS_OK : fail_damaged(log, source);
}

static int read_frames(struct log *log, struct keeper_link *source, uint64_t end_block)
{
    const struct home_parts *parts = home_parts(log);
    int rc = BESS_OK;
    while (!rc && log->block < end_block) {
        struct keep_reply reply;
        struct keep_call call = {
            .kind = KEEP_READ, .id = log_anchor(log)->id, .owner = parts->owner, .block = log->block};
        rc = keeper_call(source, call, source == parts->server ? parts->wait_ms : 0, &reply);
        if (!rc && reply.outcome != KEPT_DONE)
            rc = fail_taken(log);
        if (!rc)
            rc = add_frames(log, source, &reply);
    }
    return rc;
}

/* Makes a log whose only keeper is the server, from a copy that has been taken. */
static int read_copy(const struct home_parts *parts, struct keeper_link *source, uint64_t id,
                     const struct keep_reply *copy, struct log **opened)
{
    struct home_parts server_only = *parts;
    server_only.mirror_count = 0;
    server_only.disk = NULL;
    int rc = home_open(&server_only, id, opened);
    if (rc)
        return rc;
    struct log *log = *opened;
    struct kept_anchor kept = copy->anchor;
    log->shares[0] =
        (struct anchor_share){kept.database, kept.server_block, kept.start_lsn, kept.checkpoint_lsn};
    log->anchor.anchor = (struct anchor){
        kept.sequence,   0, id, kept.epoch, kept.start_lsn, kept.checkpoint_lsn, copy->end_block, 0,
        {log->shares[0]}};
    log->home->start_block = log->block = lsn_block(kept.start_lsn);
    log->home->renews = false;
    rc = read_frames(log, source, copy->end_block);
    if (!rc &&
        (!kept.start_lsn || kept.start_lsn > kept.checkpoint_lsn || kept.checkpoint_lsn > log_end(log)))
        rc = fail_damaged(log, source);
    if (!rc && source == parts->server) {
        log->home->server.members->end_block = log->block;
        log->home->server.members->sequence = kept.sequence;
    }
    struct reach reach;
    if (!rc)
        rc = group_catch_up(log, &log->home->server, false, parts->wait_ms, &reach);
    if (rc) {
        rc = log->failure.status ? fail_taken(log) : rc;
        log_free(log);
        *opened = NULL;
        return rc;
    }
    home_note_reach(log, &log->home->committed, reach);
    return BESS_OK;
}

int home_take_over(const struct home_parts *parts, uint64_t id, struct log **log)
{
    struct keep_reply copy;
    *log = NULL;
    int rc = call_about(parts, parts->server, KEEP_TAKE, id, &copy);
    return rc || copy.outcome != KEPT_DONE || !copy.anchor.sequence
               ? rc
               : read_copy(parts, parts->server, id, &copy, log);
}

/* The mirrors, and then the disk. NULL after the last. */
static struct keeper_link *source_at(const struct home_parts *parts, size_t index)
{
    return index < parts->mirror_count    ? parts->mirrors[index]
           : index == parts->mirror_count ? parts->disk
                                          : NULL;
}

/* K8: the disk may lack the last commits, so it serves only if every mirror says that it has no copy. */
static int upload(const struct home_parts *parts, uint64_t id)
{
    struct failure missed = {0};
    struct keeper_link *source;
    for (size_t i = 0; (source = source_at(parts, i)) && !(source == parts->disk && missed.status); i++) {
        struct keep_reply copy;
        struct log *log = NULL;
        int rc = call_about(parts, source, KEEP_TAKE, id, &copy);
        if (!rc && copy.anchor.sequence)
            rc = read_copy(parts, source, id, &copy, &log);
        log_free(log);
        if (log || rc == BESS_BUSY)
            return rc;
        if (rc)
            failure_keep(&missed, rc);
    }
    int rc = failure_report(&missed);
    return rc ? fail_while(rc, "could not get the last commits of node %016" PRIx64, id)
              : fail(BESS_UNAVAILABLE, "no whole copy of the log of node %016" PRIx64 " is left", id);
}

static bool is_still_unknown(const struct home_parts *parts, uint64_t id)
{
    struct keep_reply reply;
    return !call_about(parts, parts->server, KEEP_TAKE, id, &reply) && reply.outcome == KEPT_UNKNOWN;
}

/* K9: the server's fence on a node that it does not know is not durable. That node may have joined and
 * committed since, so the server is asked again once the copy can no longer grow. */
static void drop_everywhere(const struct home_parts *parts, uint64_t id, bool was_unknown)
{
    struct keeper_link *source;
    struct keep_reply reply;
    for (size_t i = 0; (source = source_at(parts, i)); i++)
        if (!call_about(parts, source, KEEP_TAKE, id, &reply) &&
            (!was_unknown || is_still_unknown(parts, id)))
            (void)call_about(parts, source, KEEP_DROP, id, &reply);
}

struct handover {
    const struct home_parts *parts;
    struct clock *clock;
    uint64_t deadline_ms;
    struct numbers *handed, *spared;
};

static int hand_over(const struct handover *handover, const struct keep_reply *listed)
{
    const struct home_parts *parts = handover->parts;
    struct clock *clock = handover->clock;
    uint64_t id = listed->id;
    struct keep_reply reply;
    int rc;
    while (!(rc = call_about(parts, parts->server, KEEP_TAKE, id, &reply)) && reply.outcome == KEPT_NOT_YET &&
           clock->now_ms(clock) < handover->deadline_ms)
        clock->sleep_ms(clock, LOOK_EVERY_MS);
    if (rc || reply.outcome == KEPT_ALIVE || reply.outcome == KEPT_NOT_YET)
        return rc ? rc : numbers_add(handover->spared, id);
    if (listed->anchor.server_block > reply.server_block)
        return fail(BESS_CORRUPT,
                    "the log of node %016" PRIx64 " is newer than the database; is that an old copy?", id);
    enum keep_outcome outcome = reply.outcome;
    if (outcome == KEPT_DONE && !reply.anchor.sequence)
        rc = upload(parts, id);
    if (rc == BESS_BUSY)
        return numbers_add(handover->spared, id);
    if (!rc && outcome == KEPT_DONE)
        rc = call_about(parts, parts->server, KEEP_RELEASE, id, &reply);
    if (rc)
        return rc;
    drop_everywhere(parts, id, outcome == KEPT_UNKNOWN);
    return outcome == KEPT_UNKNOWN ? BESS_OK : numbers_add(handover->handed, id);
}

static int list_after(struct keeper_link *source, uint64_t database, uint64_t id, uint64_t wait_ms,
                      struct keep_reply *listed)
{
    struct keep_call call = {.kind = KEEP_LIST, .id = id, .anchor.database = database};
    int rc = keeper_call(source, call, wait_ms, listed);
    if (!rc && listed->outcome == KEPT_DONE && listed->id <= id)
        return fail(BESS_CORRUPT, "%s lists its logs out of order", source->name);
    return rc;
}

static bool contains(const struct numbers *ids, uint64_t id)
{
    for (size_t i = 0; i < ids->count; i++)
        if (ids->items[i] == id)
            return true;
    return false;
}

int home_hand_over(const struct home_parts *parts, uint64_t database, struct clock *clock, bool gently,
                   struct numbers *handed, struct numbers *spared)
{
    bool reached[MIRRORS_MAX + 1] = {false}, any = false;
    struct keep_reply listed;
    int rc = BESS_OK;
    for (size_t i = 0; i < parts->mirror_count && (!rc || rc == BESS_UNAVAILABLE); i++) {
        rc = list_after(parts->mirrors[i], 0, 0, MIRROR_WAIT_MAX_MS, &listed);
        any |= reached[i] = !rc;
    }
    if (rc && (rc != BESS_UNAVAILABLE || !any))
        return rc;
    reached[parts->mirror_count] = true;

    struct handover handover = {parts, clock, clock->now_ms(clock) + parts->wait_ms, handed, spared};
    struct keeper_link *source;
    rc = BESS_OK;
    for (size_t i = 0; !rc && (source = source_at(parts, i)); i++) {
        for (uint64_t id = 0; !rc && reached[i]; id = listed.id) {
            rc = list_after(source, database, id, 0, &listed);
            if (rc || listed.outcome != KEPT_DONE)
                break;
            if (!contains(spared, listed.id) && !contains(handed, listed.id))
                rc = gently && listed.attended ? numbers_add(spared, listed.id)
                                               : hand_over(&handover, &listed);
        }
    }
    return rc;
}

int home_await_recovery(const struct home_parts *parts, uint64_t database, uint64_t id, struct clock *clock)
{
    for (uint64_t deadline_ms = clock->now_ms(clock) + parts->wait_ms;;
         clock->sleep_ms(clock, LOOK_EVERY_MS)) {
        struct keep_reply listed;
        int rc = list_after(parts->server, database, id - 1, parts->wait_ms, &listed);
        if (rc || listed.outcome != KEPT_DONE || listed.id != id)
            return rc;
        if (clock->now_ms(clock) >= deadline_ms)
            return fail(BESS_UNAVAILABLE,
                        "the server has the log of node %016" PRIx64
                        " on its disk, and will go on recovering it; "
                        "\"bess stat\" lists the nodes that it may be waiting for",
                        id);
    }
}
