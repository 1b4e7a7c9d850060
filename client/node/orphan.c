/* Cleaning up after a user that has died in a transaction, having worked in place.
 *
 * Anything may be in the frames that it could write to, so they are dropped. What the server lacks of them is
 * shipped from the log instead. That costs the living nothing, and trusts nothing that the dead left. */
#include "client/node/state.h"

#include "log/record.h"

struct salvage {
    struct node *node;
    const struct node_user *user;
};

static int ship_record(const struct record *record, void *arg)
{
    const struct salvage *salvage = arg;
    struct node *node = salvage->node;
    uint32_t page = record->head.page;
    bool about_page = record_is_change(record) || record->kind == RECORD_CALLBACK;
    const struct frame *frame = about_page ? map_get(&node->frames, page) : NULL;
    if (!frame || !frame->last_lsn || record->lsn < frame->first_lsn ||
        user_holds(salvage->user, page) != LOCK_EXCLUSIVE)
        return BESS_OK;
    struct ship ship = {.page = page, .through = record->head.psn + 1, .patch = record->patch};
    return node->link->calls->ship(node->link, share_mark(&node->share), &ship);
}

void orphan_drop_frames(struct node_user *user)
{
    struct node *node = user->node;
    uint64_t lsn = UINT64_MAX;
    list_each (at, &node->clock) {
        const struct frame *frame = frame_at(at);
        if (!frame->last_lsn || user_holds(user, frame->page) != LOCK_EXCLUSIVE)
            continue;
        lsn = min64(lsn, frame->first_lsn);
        cache_await_notice(node, frame->page); /* now, for that may come before the scan has ended */
    }
    int rc = lsn == UINT64_MAX ? BESS_OK : log_force_together(node->share.log, LSN_END); /* R1 */
    if (!rc && lsn != UINT64_MAX)
        rc = record_scan(&node->share, lsn, ship_record, &(struct salvage){node, user});

    /* Without the server's help nobody can have those pages again before a rejoin, which starts from the log.
     */
    if (rc) {
        node->link->calls->drop(node->link);
        node->needs_server = true;
    }
    list_each_safe (at, &node->clock)
        if (user_holds(user, frame_at(at)->page) == LOCK_EXCLUSIVE)
            cache_drop(node, frame_at(at)->page);
}
