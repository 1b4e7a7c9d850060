#include "client/remote/remote_keeper.h"

#include "bess/base/memory.h"

#include <stdio.h>

enum { MIRROR_ANSWER_MS = 1000 };

static uint64_t left_ms(const struct remote_keeper *keeper)
{
    return keeper->deadline_ms - min64(keeper->deadline_ms, caller_now_ms(&keeper->caller));
}

static int open_database(struct remote_keeper *keeper)
{
    struct caller *caller = &keeper->caller;
    wire_open open = {(char *)(uintptr_t)keeper->database_name, false};
    wire_opened opened;
    int rc = caller_call(caller, WIRE_OPEN, RPC_BODY(wire_open, &open), RPC_BODY(wire_opened, &opened),
                         max64(left_ms(keeper), CALLER_OPEN_WAIT_MIN_MS));
    if (!rc && opened.database != keeper->database)
        rc = fail(BESS_CORRUPT, "\"%s\" is now another database", keeper->database_name);
    if (!rc)
        caller->lease_ms = opened.lease_ms;
    if (rc && caller->connected)
        (void)caller_break(caller, rc);
    return rc;
}

static int connect_if_need_be(struct remote_keeper *keeper)
{
    struct caller *caller = &keeper->caller;
    if (caller->connected)
        return BESS_OK;
    int rc = caller->channel->connect(caller->channel, left_ms(keeper));
    if (rc)
        return rc;
    caller->connected = true;
    caller->renew_sent_ms = caller_now_ms(caller);
    return keeper->database_name ? open_database(keeper) : BESS_OK;
}

static void send_call(struct remote_keeper *keeper)
{
    struct caller *caller = &keeper->caller;
    const struct keep_call *call = keeper->call;
    keeper->status = connect_if_need_be(keeper);
    if (keeper->status)
        return;
    wire_anchor anchor = anchor_to_wire(call->anchor);
    wire_keep arguments = {call->kind,
                           call->id,
                           call->owner,
                           call->serial,
                           call->start_block,
                           call->block,
                           call->end_block,
                           anchor.sequence || anchor.database ? &anchor : NULL,
                           {(u_int)call->size, (char *)(uintptr_t)call->bytes}};
    keeper->results = (wire_kept){.bytes.bytes_val = (char *)keeper->bytes};
    keeper->awaited.results = RPC_BODY(wire_kept, &keeper->results);
    caller->renew_sent_ms = caller_now_ms(caller); /* heartbeats only tell a slow answer from none */
    caller_start(caller, &keeper->awaited, WIRE_KEEP, RPC_BODY(wire_keep, &arguments));
}

static int await_reply(struct remote_keeper *keeper)
{
    struct caller *caller = &keeper->caller;
    uint64_t deadline_ms =
        max64(keeper->deadline_ms,
              caller->renew_sent_ms + (keeper->database_name ? CALLER_DISK_WAIT_MIN_MS : MIRROR_ANSWER_MS));
    return caller_await(caller, &keeper->awaited, deadline_ms);
}

static void remote_start(struct keeper_link *link, const struct keep_call *call, uint64_t wait_ms)
{
    struct remote_keeper *keeper = CONTAINER_OF(link, struct remote_keeper, link);
    keeper->call = call;
    keeper->deadline_ms = caller_now_ms(&keeper->caller) + wait_ms;
    send_call(keeper);
    if (keeper->status)
        error_save(keeper->awaited.message); /* another keeper's call may come before the finish */
}

/* Any call may be repeated, so a reply that was lost is settled by asking again. */
static int remote_finish(struct keeper_link *link, struct keep_reply *reply)
{
    struct remote_keeper *keeper = CONTAINER_OF(link, struct remote_keeper, link);
    struct clock *clock = &keeper->caller.channel->clock;
    if (keeper->status)
        error_restore(keeper->awaited.message);
    int rc;
    while ((rc = keeper->status ? keeper->status : await_reply(keeper)) == BESS_CONFLICT && left_ms(keeper)) {
        clock->sleep_ms(clock, min64(CALLER_RETRY_MS, left_ms(keeper)));
        send_call(keeper);
    }
    const wire_kept *results = &keeper->results;
    if (!rc && results->outcome >= KEPT_OUTCOMES)
        rc = fail(BESS_CORRUPT, "a message from %s makes no sense", keeper->name);
    *reply = (struct keep_reply){(enum keep_outcome)min32(results->outcome, KEPT_OUTCOMES),
                                 results->id,
                                 results->end_block,
                                 anchor_from_wire(results->anchor),
                                 results->server_block,
                                 results->attended,
                                 results->is_short,
                                 keeper->bytes,
                                 rc ? 0 : results->bytes.bytes_len};
    return rc == BESS_CONFLICT ? BESS_UNAVAILABLE : rc;
}

int remote_keeper_new(struct channel *channel, const char *address, const char *database_name,
                      uint64_t database, struct remote_keeper **keeper)
{
    struct remote_keeper *made = *keeper = memory_new(struct remote_keeper);
    if (!made)
        return fail_memory();
    made->link = (struct keeper_link){made->name, remote_start, remote_finish};
    made->caller.channel = channel;
    made->caller.noun = database_name ? "page server" : "mirror";
    made->caller.server = address;
    made->caller.lease_ms = database_name ? CALLER_OPEN_WAIT_MIN_MS : MIRROR_ANSWER_MS;
    list_init(&made->caller.awaited);
    made->database_name = database_name;
    made->database = database;
    (void)snprintf(made->name, sizeof made->name, "the %s at %s", made->caller.noun, address);
    return BESS_OK;
}

void remote_keeper_free(struct remote_keeper *keeper)
{
    if (keeper && keeper->caller.connected)
        keeper->caller.channel->disconnect(keeper->caller.channel);
    memory_delete(keeper);
}
