/* Fetching over a connection. During a scan the next run is asked for at once, so that the server reads and
 * sends it while the node takes in this one. If the node then does anything else, that grant is ignored like
 * any that comes after its waiter gave up. */
#include "client/remote/remote_link.h"

/* The server's own refusal says whom a fetch was waiting for, so it gets time to arrive. */
enum { FETCH_GRACE_MS = 2000 };

static void send_fetch(struct remote_link *remote, struct log_mark mark, const struct fetch *fetch,
                       struct sent_fetch *sent, uint8_t *bytes)
{
    wire_fetch arguments = {mark_to_wire(mark), fetch->run.first,
                            fetch->run.count,   fetch->mode == LOCK_EXCLUSIVE,
                            fetch->want_bytes,  fetch->guess,
                            fetch->undoing,     fetch->retries,
                            fetch->wait_ms,     grains_to_wire(fetch->part)};
    sent->run = fetch->run;
    sent->results = (wire_granted){.psns.psns_val = sent->psns,
                                   .predecessors.predecessors_val = sent->predecessors,
                                   .bytes.bytes_val = (char *)bytes};
    sent->awaited = (struct awaited){.results = RPC_BODY(wire_granted, &sent->results)};
    remote_send_put_off(remote);
    caller_start(&remote->caller, &sent->awaited, WIRE_FETCH, RPC_BODY(wire_fetch, &arguments));
    remote->messages++;
}

/* Its bytes are still the newest only if the node has shipped and given up nothing since. */
static bool was_sent_ahead(const struct remote_link *remote, const struct fetch *fetch)
{
    return fetch->scanning && remote->caller.awaited == &remote->ahead.awaited &&
           remote->ahead.run.first == fetch->run.first && remote->ahead.run.count == fetch->run.count &&
           remote->ahead_messages == remote->messages && !remote->ships.ships.ships_len &&
           !remote->answer_count && !remote->caller.callbacks.count;
}

static void send_ahead(struct remote_link *remote, struct log_mark mark, struct fetch next)
{
    next.run.first += next.run.count;
    if (next.run.first >= remote->caller.link.page_count)
        return;
    send_fetch(remote, mark, &next, &remote->ahead, remote->ahead_bytes);
    remote->ahead_messages = remote->messages;
}

static int take_grant(struct remote_link *remote, const struct fetch *fetch, const wire_granted *results,
                      struct granted *granted)
{
    uint32_t size = results->bytes.bytes_len;
    if (results->psns.psns_len != fetch->run.count || (size && size != page_offset(fetch->run.count)))
        return caller_break(&remote->caller,
                            fail(BESS_CORRUPT, "the server granted other pages than were asked"));
    granted->whole = results->whole;
    memcpy(granted->psns, results->psns.psns_val, fetch->run.count * sizeof *granted->psns);
    _Static_assert(WIRE_LIST_MAX == PREDECESSORS_MAX, "whatever arrives fits");
    granted->predecessor_count = results->predecessors.predecessors_len;
    for (uint32_t i = 0; i < granted->predecessor_count; i++) {
        const wire_page_predecessor *each = &results->predecessors.predecessors_val[i];
        granted->predecessors[i] = (struct page_predecessor){each->page, {each->after.node, each->after.psn}};
    }
    granted->bytes = (uint8_t *)results->bytes.bytes_val;
    granted->has_bytes = size > 0;
    remote->caller.link.page_count = max32(remote->caller.link.page_count, results->page_count);
    return BESS_OK;
}

int remote_fetch(struct link *link, struct log_mark mark, const struct fetch *fetch, struct granted *granted)
{
    struct remote_link *remote = remote_of(link);
    struct caller *caller = &remote->caller;
    if (!link->joined)
        return caller->connected ? fail(BESS_CONFLICT, "the node has yet to rejoin") : caller_check(caller);
    uint64_t deadline_ms = caller_now_ms(caller) + fetch->wait_ms + FETCH_GRACE_MS;
    struct sent_fetch own, *sent = was_sent_ahead(remote, fetch) ? &remote->ahead : &own;
    if (sent == &own)
        send_fetch(remote, mark, fetch, sent, granted->bytes);
    for (bool heard = true;
         !sent->awaited.done && caller->connected && (heard || caller_now_ms(caller) < deadline_ms);) {
        /* The node that this one waits for may be waiting for one of these. */
        caller_pass_callbacks(caller);
        remote_send_put_off(remote);
        heard = sent->awaited.done || caller_hear(caller, deadline_ms);
    }
    int rc = caller_finish(caller, &sent->awaited);
    if (!rc)
        rc = take_grant(remote, fetch, &sent->results, granted);
    if (!rc && fetch->scanning &&
        !remote->ships.ships.ships_len) /* with none put off, sending hears nothing */
        send_ahead(remote, mark, *fetch);
    return rc;
}
