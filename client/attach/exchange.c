/* One call to a node server, and what the node has to tell the user in its reply. */
#include "client/attach/state.h"

/* The handle has forgotten how the pages were, so it is for the updates themselves to say. */
static void undo_unlogged(struct attached_port *attached, uint32_t from)
{
    struct node_user *user = attached->port.user;
    struct update_head head;
    for (uint32_t at = from; at < attached->update_bytes; at += (uint32_t)sizeof head + head.size) {
        memcpy(&head, attached->updates + at, sizeof head);
        uint8_t undo[PATCH_MAX];
        struct patch patch = {attached->updates + at + sizeof head, head.size};
        if (user->in_place)
            patch_apply((struct patch){undo, patch_invert(undo, patch)},
                        attached->cache.store.base + page_offset(head.page));
        user->recall(user, head.page);
    }
}

/* The first level of the clock. A page with an update still to send must stay, and it has no other sign of
 * that. */
static void age(struct attached_port *attached, uint32_t page)
{
    struct node_user *user = attached->port.user;
    if (attached->update_bytes || attached->released_count == NOTICES_MAX || user->age(user, page))
        return;
    user->recall(user, page);
    attached->released[attached->released_count++] = page;
}

/* Returns the reply's body. */
static const void *hear_notices(struct attached_port *attached, const struct reply *reply)
{
    struct node_user *user = attached->port.user;
    const struct merge_notice *merged = (const void *)(reply + 1);
    const uint32_t *recalled = (const void *)(merged + reply->merged_count),
                   *aging = recalled + reply->recalled_count;
    for (uint32_t i = 0; i < reply->recalled_count; i++)
        user->recall(user, recalled[i]);
    for (uint32_t i = 0; i < reply->merged_count; i++)
        user->merged(user, (uint32_t)merged[i].page, merged[i].grains);
    for (uint32_t i = 0; i < reply->aging_count; i++)
        age(attached, aging[i]);
    if (user->settle)
        user->settle(user);
    return aging + reply->aging_count;
}

static int call_once(struct attached_port *attached, struct call *call, struct extras *extras, bool *has_more)
{
    struct node_user *user = attached->port.user;
    struct node_connection *connection = attached->connection;
    bool updates = call->kind >= CALL_SEND;
    call->handle = attached->handle;
    call->released_count = attached->released_count;
    call->body_size = updates ? attached->update_bytes : call->body_size;
    call->in_place = user->in_place;
    call->read_only = user->read_only;
    call->no_restore = user->no_restore;
    call->demotes = user->demotes;
    call->retries = user->retries;
    call->wait_ms = user->wait_ms;
    call->patience_ms = user->patience_ms;
    int rc = connection_call(connection, call, attached->released, updates ? attached->updates : extras->body,
                             extras->descriptors, &extras->sent);
    attached->released_count = 0;
    const struct reply *reply = (const void *)connection->reply;
    if (!rc && updates && reply->running && reply->logged_bytes < attached->update_bytes)
        undo_unlogged(attached, reply->logged_bytes);
    attached->update_bytes = updates ? 0 : attached->update_bytes;
    attached->port.is_full &= !updates;
    *has_more = !rc && reply->has_more;
    if (rc)
        return rc;

    user->running = reply->running;
    user->page_count = max32(user->page_count, reply->page_count);
    attached->savepoint = reply->savepoint;
    extras->whole = reply->whole;
    const char *body = hear_notices(attached, reply);
    if (reply->status)
        error_set("%.*s", (int)min32(reply->body_size, MESSAGE_MAX), body);
    else if (reply->body_size == extras->result_size && extras->result)
        memcpy(extras->result, body, extras->result_size);
    return reply->is_lost ? connection_lose(connection) : reply->status;
}

int exchange(struct attached_port *attached, struct call call, struct extras *extras)
{
    bool has_more;
    int rc = call_once(attached, &call, extras ? extras : &(struct extras){0}, &has_more);
    if (has_more) {
        struct failure first;
        failure_keep(&first, rc);
        for (rc = BESS_OK; !rc && has_more;)
            rc = call_once(attached, &(struct call){.kind = CALL_NEWS}, &(struct extras){0}, &has_more);
        /* What has ended has ended, whatever happens next. */
        rc = rc && attached->port.user->running ? rc : failure_report(&first);
    }
    struct page_file *cache = &attached->cache;
    if (rc || !attached->protection || call.kind > CALL_DECLARE)
        return rc;
    return region_extend(&cache->region, cache->descriptor, page_offset(attached->port.user->page_count),
                         attached->protection);
}
