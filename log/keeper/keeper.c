/* A keeper's life, and the calls that it serves. Nothing that a caller sends is trusted. */
#include "log/keeper/state.h"

#include "bess/base/memory.h"

#define COPY_BYTES_MAX (UINT64_C(4) << 30) /* a node stops well short of this */

/* One call. */
struct work {
    struct keeper *keeper;
    struct keeper_peer *peer;
    const struct keep_call *call;
    struct standing standing;
    uint64_t now_ms;
    struct copy *copy;
    struct keep_reply reply;
};

int keeper_open(struct keeper_options options, struct keeper **keeper)
{
    struct keeper *opened = *keeper = memory_new(struct keeper);
    if (!opened)
        return fail_memory();
    opened->options = options;
    list_init(&opened->live);
    list_init(&opened->tombstones);
    list_init(&opened->entries);
    list_init(&opened->waiting);
    list_init(&opened->writing);
    list_init(&opened->snapshot);
    int rc = options.folder ? journal_replay(opened) : BESS_OK;
    if (rc) {
        keeper_free(opened);
        *keeper = NULL;
    }
    return rc;
}

void keeper_free(struct keeper *keeper)
{
    if (!keeper)
        return;
    entries_free(&keeper->entries);
    entries_free(&keeper->writing);
    entries_free(&keeper->snapshot);
    copies_free(keeper);
    log_free(keeper->journal);
    memory_delete(keeper);
}

int keeper_health(const struct keeper *keeper)
{
    return failure_report(&keeper->failure);
}

bool keeper_is_empty(const struct keeper *keeper)
{
    return list_empty(&keeper->live) && !keeper->decisions.count;
}

static int answer(struct work *work, enum keep_outcome outcome)
{
    work->reply.outcome = outcome;
    return BESS_OK;
}

static void hear_owner(struct work *work)
{
    work->copy->serial = work->call->serial;
    work->copy->silent_ms = work->now_ms + work->keeper->options.lease_ms;
    work->copy->attendant = work->peer;
}

/* At a page server a copy that has been taken is exempt: its recovery is what will free it. */
static bool has_room(const struct work *work, bool resets)
{
    const struct keeper *keeper = work->keeper;
    uint64_t cost = chunk_cost(work->call->size), freed = resets ? work->copy->bytes : 0;
    return (work->copy->taken && keeper->options.lease_ms) ||
           (work->copy->bytes - freed + cost <= COPY_BYTES_MAX &&
            (!keeper->options.memory_bytes || keeper->bytes - freed + cost <= keeper->options.memory_bytes));
}

static int serve_put(struct work *work)
{
    const struct keep_call *call = work->call;
    const struct kept_anchor *anchor = &call->anchor;
    if (call->block < call->start_block || call->end_block < call->block ||
        !call->size != (call->end_block == call->block) ||
        (anchor->sequence && lsn_block(anchor->start_lsn) != call->start_block))
        return fail(BESS_INVALID, "the frames for the log make no sense");

    /* K1: a node that has been recovered or abandoned cannot commit, even if its tombstone has gone. */
    if (call->size && !work->standing.expected) {
        work->copy = NULL;
        return answer(work, KEPT_FENCED);
    }
    struct entry_head head = copy_describe(work->copy);
    head.resets = work->copy->dropped || head.end_block < call->start_block;
    if (head.resets) {
        head.block = head.end_block = call->start_block;
        head.anchor = (struct kept_anchor){0};
    }
    bool follows = call->block == head.end_block, fits = !call->size || has_room(work, head.resets);
    bool adds = follows && fits && (call->size || anchor->sequence > head.anchor.sequence);
    if (adds) {
        head.end_block = call->end_block;
        head.size = (uint32_t)call->size;
        head.anchor = anchor->sequence > head.anchor.sequence ? *anchor : head.anchor;
    }
    work->reply.outcome = fits || !follows ? KEPT_DONE : KEPT_FULL;
    return adds || (head.resets && !work->copy->dropped) ? entry_make(work->keeper, head, call->bytes)
                                                         : BESS_OK;
}

static int drop(struct work *work, struct entry_head head)
{
    head.kind = ENTRY_DROP;
    return work->copy->dropped ? entry_apply(work->keeper, &head, NULL)
                               : entry_make(work->keeper, head, NULL);
}

static int serve_drop(struct work *work)
{
    return drop(work, copy_describe(work->copy));
}

/* K2: the node's lease is over, so no commit begins after this. */
static enum keep_outcome judge_take(const struct work *work)
{
    const struct copy *copy = work->copy;
    bool is_used = !copy->dropped && copy->owner != work->call->owner && work->now_ms < copy->silent_ms;
    if (!work->keeper->options.lease_ms)
        return KEPT_DONE;
    if (!is_used && !work->standing.leased && !work->standing.connected)
        return work->standing.expected ? KEPT_DONE : KEPT_UNKNOWN;
    if (copy->taken && copy->anchor.sequence)
        return KEPT_IN_HAND;
    return work->standing.connected && !copy->taken ? KEPT_ALIVE : KEPT_NOT_YET;
}

static int serve_take(struct work *work)
{
    enum keep_outcome outcome = work->reply.outcome = judge_take(work);
    if (outcome != KEPT_DONE && outcome != KEPT_UNKNOWN)
        return BESS_OK;
    struct entry_head head = copy_describe(work->copy);
    bool is_complete = head.anchor.sequence;
    head.fenced_block = head.taken ? head.fenced_block : is_complete ? head.end_block : 0;
    head.owner = work->call->owner;
    head.taken = true;
    head.resets = !is_complete;
    head.block = head.end_block = is_complete ? head.end_block : 0;

    /* K3: at a page server even an empty copy stays, durably, so that the node cannot fall back on it. */
    bool stays = outcome == KEPT_DONE && (is_complete || work->keeper->options.lease_ms);
    int rc = stays ? entry_make(work->keeper, head, NULL) : drop(work, head);
    if (!rc)
        hear_owner(work);
    return rc;
}

static int serve_read(struct work *work)
{
    work->reply.bytes = work->peer->bytes;
    list_each (at, &work->copy->chunks) {
        const struct chunk *chunk = chunk_at(at);
        if (chunk->end_block <= work->call->block)
            continue;
        if (work->reply.size + chunk->size > KEPT_BYTES_MAX)
            break;
        memcpy(work->peer->bytes + work->reply.size, chunk->bytes, chunk->size);
        work->reply.size += chunk->size;
    }
    return BESS_OK;
}

static int serve_release(struct work *work)
{
    work->copy->silent_ms = work->copy->offer_ms = 0;
    return BESS_OK;
}

static int serve_list(struct work *work)
{
    list_each (at, &work->keeper->live) {
        struct copy *copy = copy_at(at);
        if (copy->anchor.sequence && copy->anchor.database == work->call->anchor.database &&
            copy->id > work->call->id && (!work->copy || copy->id < work->copy->id))
            work->copy = copy;
    }
    return answer(work, work->copy ? KEPT_DONE : KEPT_NONE);
}

static int serve_decision(struct work *work)
{
    const struct keep_call *call = work->call;
    if (!work->keeper->options.lease_ms)
        return fail(BESS_INVALID, "only a page server decides commits");
    const uint8_t *made = map_get(&work->keeper->decisions, call->id);
    uint8_t kind = call->kind == KEEP_FORGET   ? ENTRY_FORGET
                   : made                      ? *made
                   : call->kind == KEEP_COMMIT ? ENTRY_COMMITTED
                                               : ENTRY_ABORTED;
    work->reply.outcome = kind == ENTRY_FORGET      ? KEPT_DONE
                          : kind == ENTRY_COMMITTED ? KEPT_COMMITTED
                                                    : KEPT_ABORTED;
    bool changes = kind == ENTRY_FORGET ? made != NULL : !made;
    return changes ? entry_make(work->keeper, (struct entry_head){.id = call->id, .kind = kind}, NULL)
                   : BESS_OK;
}

static int dispatch(struct work *work)
{
    const struct keep_call *call = work->call;
    if (call->kind >= KEEP_KINDS || call->size > KEPT_BYTES_MAX)
        return fail(BESS_INVALID, "the call for the log makes no sense");
    if (call->kind >= KEEP_COMMIT || call->kind == KEEP_LIST)
        return call->kind == KEEP_LIST ? serve_list(work) : serve_decision(work);
    if (!call->owner)
        return fail(BESS_INVALID, "the call for the log names no owner");
    struct copy *copy = work->copy = copy_enter(work->keeper, call->id);
    if (!copy)
        return fail_memory();
    if (call->kind == KEEP_TAKE)
        return serve_take(work);
    copy->owner = copy->owner ? copy->owner : call->owner;
    if (copy->owner != call->owner)
        return answer(work, KEPT_FENCED);
    if (call->serial < copy->serial)
        return BESS_OK; /* K4 */
    hear_owner(work);
    return call->kind == KEEP_PUT    ? serve_put(work)
           : call->kind == KEEP_DROP ? serve_drop(work)
           : call->kind == KEEP_READ ? serve_read(work)
                                     : serve_release(work);
}

static void stop_waiting(struct keeper_peer *peer)
{
    if (peer->flush)
        list_remove(&peer->in_waiting);
    peer->flush = 0;
}

void keeper_serve(struct keeper *keeper, struct keeper_peer *peer, const struct keep_call *call,
                  struct standing standing, uint64_t now_ms)
{
    struct work work = {keeper, peer, call, standing, now_ms, NULL, {.server_block = standing.server_block}};
    struct keep_reply *reply = &work.reply;
    stop_waiting(peer);
    int rc = keeper_health(keeper);
    if (!rc)
        rc = dispatch(&work);
    if (work.copy) {
        reply->id = work.copy->id;
        reply->end_block = reply->outcome == KEPT_FENCED ? work.copy->fenced_block : work.copy->end_block;
        reply->anchor = work.copy->anchor;
        reply->attended = work.copy->attendant && !work.copy->taken;
    }
    reply->is_short = keeper->options.memory_bytes && keeper->bytes > keeper->options.memory_bytes / 4 * 3;

    /* Invariant 3. What is read was durable when it was taken, and a decision that is not forgotten does no
     * harm. */
    bool is_pending = !list_empty(&keeper->entries) || (!keeper->flushing && !list_empty(&keeper->writing));
    if (rc || !(is_pending || keeper->flushing) || reply->bytes || call->kind == KEEP_FORGET) {
        peer->reply(peer, rc, reply);
        return;
    }
    peer->held = *reply;
    peer->flush = keeper->flushes_begun + is_pending;
    list_append(&keeper->waiting, &peer->in_waiting);
}

void keeper_disconnect(struct keeper *keeper, struct keeper_peer *peer)
{
    stop_waiting(peer);
    list_each (at, &keeper->live)
        if (copy_at(at)->attendant == peer)
            copy_at(at)->attendant = NULL;
}

void keeper_offer_orphans(struct keeper *keeper, uint64_t now_ms,
                          bool (*recover)(uint64_t id, bool is_complete, void *arg), void *arg)
{
    list_each (at, &keeper->live) {
        struct copy *copy = copy_at(at);
        if (now_ms >= max64(copy->silent_ms, copy->offer_ms) && recover(copy->id, copy->anchor.sequence, arg))
            copy->offer_ms = now_ms + keeper->options.lease_ms;
    }
}
