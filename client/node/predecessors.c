/* R4: other nodes' records that a grant has named, until this node's next change to the page logs them. */
#include "client/node/state.h"

#include "bess/base/memory.h"
#include "log/record.h"

int predecessors_note(struct node *node, const struct page_predecessor *named)
{
    struct numbers *pairs =
        map_enter(&node->predecessors, named->page, sizeof *pairs); /* node and PSN in turn */
    if (!pairs || numbers_reserve(pairs, 2))
        return fail_memory();
    size_t at = 0;
    while (at < pairs->count && pairs->items[at] != named->after.node)
        at += 2;
    pairs->count = max64(pairs->count, at + 2);
    pairs->items[at] = named->after.node;
    pairs->items[at + 1] = named->after.psn;
    return BESS_OK;
}

static int log_one(struct node *node, struct frame *frame, struct predecessor after)
{
    struct callback_head head = {frame->psn, after.node, after.psn, frame->page};
    struct log *log = node->share.log;
    uint8_t *body;
    int rc = log_begin_record(log, sizeof head, &body);
    if (rc)
        return rc;
    uint64_t lsn = log_end(log);
    struct dpt_entry *entry = dpt_enter(&node->dpt, frame->page, lsn);
    if (!entry)
        return fail_memory();
    memcpy(body, &head, sizeof head);
    log_finish_record(log, RECORD_CALLBACK, sizeof head);
    frame_note_record(log, frame, entry, lsn);
    return BESS_OK;
}

int predecessors_log(struct node *node, struct frame *frame)
{
    struct numbers *pairs = map_get(&node->predecessors, frame->page);
    if (!pairs)
        return BESS_OK;
    for (; pairs->count; pairs->count -= 2) {
        const uint64_t *last = &pairs->items[pairs->count - 2];
        int rc = log_one(node, frame, (struct predecessor){last[0], last[1]});
        if (rc)
            return rc;
    }
    predecessors_forget(node, frame->page);
    return BESS_OK;
}

void predecessors_forget(struct node *node, uint32_t page)
{
    struct numbers *pairs = map_get(&node->predecessors, page);
    if (!pairs)
        return;
    map_remove(&node->predecessors, page);
    numbers_free(pairs);
    memory_delete(pairs);
}

void predecessors_free(struct node *node)
{
    map_each (entry, &node->predecessors)
        numbers_free(entry->value);
    map_free(&node->predecessors, sizeof(struct numbers));
}
