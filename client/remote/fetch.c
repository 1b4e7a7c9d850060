/* Fetching over a connection. During a scan the next run is asked for at once, so that the server reads and
 * sends it while the node takes in this one. If the node then does anything else, that grant is ignored like
 * any that comes after its waiter gave up. */
#include "client/remote/remote_link.h"

/* The server's own refusal says whom a fetch was waiting for, so it gets time to arrive. */
enum { FETCH_GRACE_MS = 2000 };

/* A fetch that can wait aside is asked this often whether it would. */
enum { LISTEN_MS = 2 };

static void send_fetch(struct remote_link *remote, struct log_mark mark, const struct fetch *fetch,
                       struct sent_fetch *sent, uint8_t *bytes)
{
    wire_fetch arguments = {mark_to_wire(mark), fetch->run.first,
                            fetch->run.count,   fetch->mode == LOCK_EXCLUSIVE,
                            fetch->want_bytes,  fetch->guess,
                            fetch->undoing,     fetch->retries,
                            fetch->wait_ms,     grains_to_wire(fetch->part),
                            fetch->users};
    sent->results = (wire_granted){.psns.psns_val = sent->psns,
                                   .predecessors.predecessors_val = sent->predecessors,
                                   .bytes.bytes_val = (char *)bytes};
    sent->awaited.results = RPC_BODY(wire_granted, &sent->results);
    sent->awaited.run = fetch->run;
    caller_forget(&remote->ahead.awaited);
    remote_send_put_off(remote);
    caller_start(&remote->caller, &sent->awaited, WIRE_FETCH, RPC_BODY(wire_fetch, &arguments));
    remote->messages++;
}

/* Its bytes are still the newest only if the node has shipped and given up nothing since. */
static bool was_sent_ahead(const struct remote_link *remote, const struct fetch *fetch)
{
    return fetch->scanning && remote->ahead.awaited.xid &&
           remote->ahead.awaited.run.first == fetch->run.first &&
           remote->ahead.awaited.run.count == fetch->run.count &&
           remote->ahead_messages == remote->messages && !remote->ships.ships.ships_len &&
           !remote->answer_count && !remote->caller.callbacks.count;
}

static void send_ahead(struct remote_link *remote, struct log_mark mark, struct fetch next)
{
    next.run.first += next.run.count;
    if (next.run.first >= remote->caller.link.page_count || !list_empty(&remote->caller.awaited))
        return; /* it could take the place of a fetch that is waiting aside */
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
    granted->count = fetch->run.count;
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

static int await_reply(struct remote_link *remote, struct awaited *awaited, struct aside *aside,
                       uint64_t deadline_ms)
{
    struct caller *caller = &remote->caller;
    for (bool heard = true; !awaited->done && awaited->xid;) {
        uint64_t now_ms = caller_now_ms(caller);
        if (!heard && now_ms >= deadline_ms)
            break;
        /* The node that this one waits for may be waiting for one of these. */
        caller_pass_callbacks(caller);
        remote_send_put_off(remote);
        if (awaited->done || !awaited->xid)
            break;
        int rc = aside ? aside->wait(aside, deadline_ms - min64(deadline_ms, now_ms)) : BESS_NOT_FOUND;
        if (rc && rc != BESS_NOT_FOUND && !awaited->done) {
            caller_forget(awaited);
            return rc;
        }
        uint64_t listen_to_ms = !rc ? 0 : aside ? min64(deadline_ms, now_ms + LISTEN_MS) : deadline_ms;
        heard = awaited->done || caller_hear(caller, listen_to_ms);
    }
    return caller_finish(caller, awaited);
}

int remote_fetch(struct link *link, struct log_mark mark, const struct fetch *fetch, struct aside *aside,
                 struct granted *granted)
{
    struct remote_link *remote = remote_of(link);
    struct caller *caller = &remote->caller;
    if (!link->joined)
        return remote_check_joined(remote);
    uint64_t deadline_ms = caller_now_ms(caller) + fetch->wait_ms + FETCH_GRACE_MS;
    struct sent_fetch own, *sent = was_sent_ahead(remote, fetch) ? &remote->ahead : &own;
    if (sent == &own) {
        own.awaited.size_max = aside ? ASIDE_BYTES : 0;
        send_fetch(remote, mark, fetch, sent, granted->bytes);
    }
    int rc = await_reply(remote, &sent->awaited, aside, deadline_ms);
    if (!rc)
        rc = take_grant(remote, fetch, &sent->results, granted);
    if (!rc && fetch->scanning &&
        !remote->ships.ships.ships_len) /* with none put off, sending hears nothing */
        send_ahead(remote, mark, *fetch);
    return rc;
}
