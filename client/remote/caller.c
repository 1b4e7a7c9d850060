#include "client/remote/caller.h"

#include <inttypes.h>

enum {
    QUIET_MS = 100,
    SILENCE_MIN_MS = 1000,
    CALLBACKS_MAX = 1 << 14,
    CALLBACK_NUMBERS = sizeof(wire_callback) / sizeof(uint64_t),
};

static struct awaited *awaited_at(struct list *link)
{
    return CONTAINER_OF(link, struct awaited, in_caller);
}

void caller_forget(struct awaited *awaited)
{
    if (awaited->xid)
        list_remove(&awaited->in_caller);
    awaited->xid = 0;
}

int caller_break(struct caller *caller, int status)
{
    if (caller->connected) {
        if (status == BESS_CONFLICT)
            error_prefix("lost the %s at %s", caller->noun, caller->server);
        else
            error_prefix("%s", caller->server);
        failure_keep(&caller->failure, status);
        caller->channel->disconnect(caller->channel);
    }
    caller->connected = caller->link.joined = caller->link.leased = false;
    caller->ship_count = caller->renew_xid = 0;
    caller->callbacks.count = 0;
    list_each_safe (at, &caller->awaited)
        caller_forget(awaited_at(at));
    if (caller->listener)
        caller->listener->news(caller->listener);
    return failure_report(&caller->failure);
}

int caller_check(struct caller *caller)
{
    if (caller->connected)
        return BESS_OK;
    int rc = caller->failure.status ? failure_report(&caller->failure)
                                    : fail(BESS_CONFLICT, "not connected to %s", caller->server);
    caller->failure.status = rc ? BESS_CONFLICT : BESS_OK;
    return rc;
}

uint32_t caller_send(struct caller *caller, uint32_t procedure, struct rpc_body arguments)
{
    caller->last_xid = caller->last_xid == UINT32_MAX ? 1 : caller->last_xid + 1;
    if (!caller->connected)
        return caller->last_xid;
    size_t size =
        rpc_encode_call(caller->record, caller->last_xid, BESS_SERVER_PROGRAM, procedure, arguments);
    caller->channel->send(caller->channel, caller->record, size);
    caller->sent_bytes += procedure == WIRE_RENEW ? 0 : size;
    return caller->last_xid;
}

/* An eighth is given up, for clocks that run at different rates. */
void caller_extend_lease(struct caller *caller, uint64_t sent_ms)
{
    caller->link.lease_end_ms =
        max64(caller->link.lease_end_ms, sent_ms + caller->lease_ms - caller->lease_ms / 8);
}

static int fail_nonsense(void)
{
    return fail(BESS_CORRUPT, "a message from the server makes no sense; is it a BeSS server?");
}

static int hear_callback(struct caller *caller, struct rpc_message *message)
{
    wire_callback callback;
    if (!rpc_decode_body(message, RPC_BODY(wire_callback, &callback)) ||
        caller->callbacks.count / CALLBACK_NUMBERS > CALLBACKS_MAX)
        return fail_nonsense();
    struct numbers *queue = &caller->callbacks;
    int rc = numbers_reserve(queue, CALLBACK_NUMBERS);
    if (rc)
        return rc;
    memcpy(&queue->items[queue->count], &callback, sizeof callback);
    queue->count += CALLBACK_NUMBERS;
    return BESS_OK;
}

static int hear_notices(struct caller *caller, struct rpc_message *message)
{
    wire_notice each[WIRE_LIST_MAX];
    wire_notices notices = {.notices.notices_val = each};
    if (!rpc_decode_body(message, RPC_BODY(wire_notices, &notices)))
        return fail_nonsense();
    caller->link.server_block = notices.server_block;
    for (uint32_t i = 0; i < notices.notices.notices_len; i++)
        caller->listener->stable(caller->listener, each[i].page, each[i].through);
    return BESS_OK;
}

static int status_of(const wire_status *status)
{
    if (status->code > 0 || status->code < BESS_LIMIT)
        return fail_nonsense();
    return status->code ? fail(status->code, "%s", status->message) : BESS_OK;
}

static int hear_status(struct rpc_message *message)
{
    char text[MESSAGE_MAX];
    wire_status status = {.message = text};
    return rpc_decode_body(message, RPC_BODY(wire_status, &status)) ? status_of(&status) : fail_nonsense();
}

static int hear_reply(struct caller *caller, struct rpc_message *message)
{
    if (message->denied)
        return fail(BESS_DENIED, "the server needs its key; add key=FILE to the URI");
    if (message->status == PROG_MISMATCH || message->status == PROC_UNAVAIL)
        return fail(BESS_INVALID, "the server does not speak version %d of the protocol",
                    RPC_VERSION_OF_BESS);
    if (message->status != SUCCESS)
        return fail_nonsense();

    list_each (at, &caller->awaited) {
        struct awaited *awaited = awaited_at(at);
        if (awaited->done || message->xid != awaited->xid)
            continue;
        awaited->done = (!awaited->size_max || message->size <= awaited->size_max) &&
                        rpc_decode_body(message, awaited->results);
        if (awaited->size_max && caller->listener)
            caller->listener->news(caller->listener);
        return awaited->done ? BESS_OK : fail_nonsense();
    }
    for (uint32_t i = 0; i < caller->ship_count; i++) {
        if (message->xid == caller->ship_xids[i]) {
            caller->ship_xids[i] = caller->ship_xids[--caller->ship_count];
            return hear_status(message);
        }
    }
    if (!caller->renew_xid || message->xid != caller->renew_xid)
        return BESS_OK; /* to a fetch that was given up. A lock that the node never took is released when
                           called back. */
    caller->renew_xid = 0;
    int rc = hear_status(message);
    if (!rc && caller->renew_counts)
        caller_extend_lease(caller, caller->renew_sent_ms);
    return rc;
}

static int hear_record(struct caller *caller, const uint8_t *record, size_t size)
{
    struct rpc_message message;
    if (!rpc_decode_head(record, size, &message))
        return fail_nonsense();
    if (!message.is_call)
        return hear_reply(caller, &message);
    if (message.program != BESS_NODE_PROGRAM || message.version != RPC_VERSION_OF_BESS || !caller->listener)
        return fail_nonsense();
    return message.procedure == WIRE_CALLBACK ? hear_callback(caller, &message)
           : message.procedure == WIRE_STABLE ? hear_notices(caller, &message)
                                              : fail_nonsense();
}

bool caller_hear(struct caller *caller, uint64_t deadline_ms)
{
    if (!caller->connected)
        return false;
    uint64_t now_ms = caller_now_ms(caller), beat_ms = max32(caller->lease_ms / 4, 1);
    caller->link.leased = now_ms < caller->link.lease_end_ms;
    if (!caller->renew_xid && now_ms >= caller->renew_sent_ms + beat_ms) {
        caller->renew_sent_ms = now_ms;
        caller->renew_counts = caller->link.joined;
        caller->renew_xid = caller_send(caller, WIRE_RENEW, RPC_VOID);
    }
    const uint8_t *record;
    size_t size;
    uint64_t wait_ms = min64(deadline_ms - min64(deadline_ms, now_ms), min64(beat_ms, QUIET_MS));
    int rc = caller->channel->receive(caller->channel, wait_ms, &record, &size);
    if (!rc)
        rc = hear_record(caller, record, size);
    else if (rc == BESS_NOT_FOUND && (!caller->renew_xid || now_ms - caller->renew_sent_ms <=
                                                                max32(caller->lease_ms, SILENCE_MIN_MS)))
        return false;
    else if (rc == BESS_NOT_FOUND)
        rc = fail(BESS_CONFLICT, "it has not answered for %" PRIu64 " ms", now_ms - caller->renew_sent_ms);
    if (rc)
        (void)caller_break(caller, rc);
    return !rc;
}

static bool follows_a_grant(const struct caller *caller, const wire_callback *callback)
{
    list_each (at, &caller->awaited) {
        const struct awaited *awaited = awaited_at(at);
        if (awaited->xid == callback->after_call ||
            (awaited->done && run_holds(awaited->run, callback->page)))
            return true;
    }
    return false;
}

void caller_pass_callbacks(struct caller *caller)
{
    /* The listener may ship, and so hear more callbacks, or break the link, which empties the queue. */
    struct numbers *queue = &caller->callbacks;
    for (size_t at = 0; caller->link.joined && at < queue->count;) {
        uint64_t *item = &queue->items[at];
        wire_callback callback;
        memcpy(&callback, item, sizeof callback);
        if (follows_a_grant(caller, &callback)) {
            at += CALLBACK_NUMBERS;
            continue;
        }
        queue->count -= CALLBACK_NUMBERS;
        memmove(item, item + CALLBACK_NUMBERS, (queue->count - at) * sizeof *item);
        caller->listener->callback(caller->listener, callback.page, lock_from_wire(callback.wanted));
    }
}

void caller_start(struct caller *caller, struct awaited *awaited, uint32_t procedure,
                  struct rpc_body arguments)
{
    awaited->status = awaited->results.value;
    awaited->status->message = awaited->message;
    awaited->done = false;
    awaited->xid = caller->connected ? caller_send(caller, procedure, arguments) : 0;
    if (awaited->xid)
        list_append(&caller->awaited, &awaited->in_caller);
}

int caller_finish(struct caller *caller, struct awaited *awaited)
{
    bool broken = !awaited->xid;
    caller_forget(awaited);
    if (broken)
        return caller->connected ? fail(BESS_CONFLICT, "lost the %s at %s", caller->noun, caller->server)
                                 : caller_check(caller);
    if (!awaited->done)
        return fail(BESS_UNAVAILABLE, "the %s at %s did not answer in time", caller->noun, caller->server);
    return status_of(awaited->status);
}

int caller_await(struct caller *caller, struct awaited *awaited, uint64_t deadline_ms)
{
    while (!awaited->done && awaited->xid)
        if (!caller_hear(caller, deadline_ms) && caller_now_ms(caller) >= deadline_ms)
            (void)caller_break(caller, fail(BESS_CONFLICT, "it did not answer in time"));
    return caller_finish(caller, awaited);
}

int caller_call(struct caller *caller, uint32_t procedure, struct rpc_body arguments, struct rpc_body results,
                uint64_t wait_ms)
{
    struct awaited awaited = {.results = results};
    uint64_t deadline_ms = caller_now_ms(caller) + wait_ms;
    caller_start(caller, &awaited, procedure, arguments);
    return caller_await(caller, &awaited, deadline_ms);
}
