/* Shrinking a transaction's records as it commits, as RVM does. A frame of the log reaches the disk whole or
 * not at all, and nothing in the one being filled has been shipped. So the updates that lie just before the
 * commit record, in its frame,
 *
 * - will never be undone, and need no before images;
 * - need no record of their own, if an earlier lazy commit in the frame has one for the same bytes. That
 * takes the new values, and the overwritten ones never reach the disk.
 *
 * Those that stay move down to close the gaps. */
#include "client/node/state.h"

#include "log/record.h"

enum { LOOK_BACK_MAX = 16, HEADS_BYTES = sizeof(struct record_head) + sizeof(struct change_head) };

/* A committed record in the frame. They are chained by page, with no other record for that page between. */
union recent {
    struct {
        uint64_t offset : LSN_OFFSET_BITS, previous : 16, low : 13, high : 13;
    };
    uint64_t number;
};

struct change {
    struct change_head head;
    uint8_t *patch;
    size_t size;
};

static struct change change_at(const struct log *log, uint32_t offset)
{
    uint8_t *at = (uint8_t *)log->frame + offset;
    struct change change = {.patch = at + HEADS_BYTES, .size = load16(at) - sizeof change.head};
    memcpy(&change.head, at + sizeof(struct record_head), sizeof change.head);
    return change;
}

static union recent recent_at(const struct node *node, uint32_t place)
{
    return (union recent){.number = node->recent.items[place - 1]};
}

static union recent describe(const struct node *node, const struct frame *frame, const struct change *change)
{
    const struct log *log = node->share.log;
    struct patch_range range = {0};
    for (struct patch rest = {change->patch, change->size}; patch_take(&rest, &range);)
        continue;
    bool follows = frame->recent_block == log->block && frame->recent &&
                   change_at(log, recent_at(node, frame->recent).offset).head.psn + 1 == change->head.psn;
    return (union recent){{.previous = follows ? frame->recent & UINT16_MAX : 0,
                           .low = load16(change->patch) & (2U * PAGE_BYTES - 1),
                           .high = (range.offset + range.size) & (2U * PAGE_BYTES - 1)}};
}

static bool fold(const struct node *node, union recent later, const struct change *change)
{
    union recent earlier = later;
    for (int steps = 0; earlier.previous && steps < LOOK_BACK_MAX; steps++) {
        earlier = recent_at(node, earlier.previous);
        if (earlier.high <= later.low || earlier.low >= later.high)
            continue;
        struct change into = change_at(node->share.log, earlier.offset);
        return patch_absorb(into.patch, into.size, (struct patch){change->patch, change->size});
    }
    return false;
}

/* Returns its new size. */
static uint32_t move_down(struct log *log, uint32_t to, const struct change *change, bool no_restore)
{
    uint8_t *at = (uint8_t *)log->frame + to;
    size_t size = change->size;
    if (no_restore)
        size = patch_without_before(at + HEADS_BYTES, (struct patch){change->patch, size});
    else if (at + HEADS_BYTES != change->patch)
        memmove(at + HEADS_BYTES, change->patch, size);
    struct record_head head = {(uint16_t)(sizeof change->head + size),
                               no_restore ? RECORD_REDO : RECORD_UPDATE, log->share};
    memcpy(mempcpy(at, &head, sizeof head), &change->head, sizeof change->head);
    log->saved_undo_bytes += change->size - size;
    return (uint32_t)(HEADS_BYTES + size);
}

static void note_move(struct frame *frame, struct dpt_entry *entry, uint64_t from_lsn, uint64_t to_lsn)
{
    frame->first_lsn = frame->first_lsn == from_lsn ? to_lsn : frame->first_lsn;
    entry->redo_lsn = entry->redo_lsn == from_lsn ? to_lsn : entry->redo_lsn;
}

static void remember(struct node *node, struct frame *frame, union recent recent, uint32_t offset)
{
    recent.offset = offset & ((1U << LSN_OFFSET_BITS) - 1);
    frame->recent_block = node->recent_block;
    frame->recent = numbers_add(&node->recent, recent.number) ? 0 : (uint32_t)node->recent.count;
}

bool savings_make(struct node_user *user, bool lazy)
{
    struct node *node = user->node;
    struct log *log = node->share.log;
    const struct transaction *transaction = user->transaction;
    if (transaction->tail_end != log_end(log) || transaction->tail_lsn < log->pinned_lsn)
        return true;
    node->recent.count = node->recent_block == log->block ? node->recent.count : 0;
    node->recent_block = log->block;

    uint32_t start = lsn_offset(transaction->tail_lsn), to = start;
    uint64_t undo_next = change_at(log, start).head.undo_next;
    for (uint32_t from = start, size; from < log->frame_size; from += size) {
        struct change change = change_at(log, from);
        struct frame *frame = map_at(&node->frames, change.head.page);
        size = (uint32_t)(HEADS_BYTES + change.size);
        union recent recent = lazy ? describe(node, frame, &change) : (union recent){.number = 0};
        bool folds = change.head.psn + 1 == frame->psn && fold(node, recent, &change);
        if (folds) {
            ((struct dpt_entry *)map_at(&node->dpt.pages, frame->page))->through = --frame->psn;
            log->saved_between_bytes += size;
        } else {
            if (to != from)
                note_move(frame, map_at(&node->dpt.pages, frame->page), lsn_at(log->block, from),
                          lsn_at(log->block, to));
            if (lazy)
                remember(node, frame, recent, to);
            change.head.undo_next = undo_next;
            undo_next = user->no_restore ? undo_next : lsn_at(log->block, to);
            to += move_down(log, to, &change, user->no_restore);
        }
        frame->last_lsn = lsn_at(log->block, to);
    }
    log->record_bytes -= log->frame_size - to;
    log->frame_size = to;
    bool remains = to > start || transaction->id != transaction->tail_lsn;
    log->saved_between_bytes += remains ? 0 : sizeof(struct record_head) + sizeof transaction->id;
    return remains;
}
