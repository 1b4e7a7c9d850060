#include "client/remote/remote_link.h"

#include "bess/base/memory.h"

enum { FIRST_LEASE_MS = 3000 }; /* for heartbeats, until the server has named its own */

static void forget_put_off(struct remote_link *remote)
{
    remote->ships =
        (wire_ships){.ships.ships_val = remote->ship_heads, .bytes.bytes_val = (char *)remote->ship_bytes};
    remote->answer_count = 0;
}

static uint64_t disk_wait_ms(const struct remote_link *remote)
{
    return max64(remote->options.wait_ms, remote->options.impatient ? 0 : CALLER_DISK_WAIT_MIN_MS);
}

static void send_ships(struct remote_link *remote)
{
    struct caller *caller = &remote->caller;
    if (!remote->ships.ships.ships_len)
        return;
    uint64_t deadline_ms = caller_now_ms(caller) + disk_wait_ms(remote);
    while (caller->ship_count == WIRE_SHIP_WINDOW)
        if (!caller_hear(caller, deadline_ms) && caller_now_ms(caller) >= deadline_ms)
            (void)caller_break(
                caller, fail(BESS_UNAVAILABLE, "the server takes no more pages; its disk may be full"));
    uint32_t xid = caller_send(caller, WIRE_SHIP, RPC_BODY(wire_ships, &remote->ships));
    if (caller->connected)
        caller->ship_xids[caller->ship_count++] = xid;
    remote->ships.ships.ships_len = remote->ships.bytes.bytes_len = 0;
    remote->messages++;
}

/* Ships first: an answer may give up the lock that one of them needs. */
void remote_send_put_off(struct remote_link *remote)
{
    send_ships(remote);
    if (!remote->answer_count)
        return;
    wire_answers answers = {{remote->answer_count, remote->answers}};
    caller_send(&remote->caller, WIRE_ANSWER, RPC_BODY(wire_answers, &answers));
    remote->answer_count = 0;
    remote->messages++;
}

static int call(struct remote_link *remote, uint32_t procedure, struct rpc_body arguments,
                struct rpc_body results)
{
    caller_forget(&remote->ahead.awaited);
    remote_send_put_off(remote);
    remote->messages++;
    return caller_call(&remote->caller, procedure, arguments, results, disk_wait_ms(remote));
}

static int call_for_status(struct remote_link *remote, uint32_t procedure, struct rpc_body arguments)
{
    wire_status status;
    return call(remote, procedure, arguments, RPC_BODY(wire_status, &status));
}

static int open_database(struct remote_link *remote, uint64_t wait_ms)
{
    struct caller *caller = &remote->caller;
    forget_put_off(remote);
    caller->connected = true;
    caller->renew_sent_ms = caller_now_ms(caller);
    wire_open open = {(char *)(uintptr_t)remote->options.name, remote->options.create && !remote->database};
    wire_opened opened;
    int rc = caller_call(caller, WIRE_OPEN, RPC_BODY(wire_open, &open), RPC_BODY(wire_opened, &opened),
                         max64(wait_ms, CALLER_OPEN_WAIT_MIN_MS));
    if (!rc && remote->database && (opened.database != remote->database || opened.home != remote->home))
        rc = fail(BESS_CORRUPT, "\"%s\" is now another database", remote->options.name);
    if (!rc && (!opened.lease_ms || !home_is_sound(opened.home)))
        rc = fail(BESS_CORRUPT, "what the server says of \"%s\" makes no sense", remote->options.name);
    if (rc) {
        if (caller->connected) {
            (void)caller_break(caller, rc);
            (void)caller_check(caller);
        }
        return rc;
    }
    remote->database = opened.database;
    remote->home = opened.home;
    caller->lease_ms = opened.lease_ms;
    return BESS_OK;
}

static int remote_connect(struct link *link, uint64_t wait_ms)
{
    struct remote_link *remote = remote_of(link);
    struct caller *caller = &remote->caller;
    uint64_t deadline_ms = caller_now_ms(caller) + wait_ms;
    while (!caller->connected) {
        uint64_t left_ms = deadline_ms - min64(deadline_ms, caller_now_ms(caller));
        int rc = caller->channel->connect(caller->channel, left_ms);
        if (!rc)
            rc = open_database(remote, left_ms);
        if (rc != BESS_CONFLICT)
            return rc;
        if (caller_now_ms(caller) >= deadline_ms)
            return BESS_UNAVAILABLE;
        caller->channel->clock.sleep_ms(&caller->channel->clock, CALLER_RETRY_MS);
    }
    return BESS_OK;
}

static int remote_join(struct link *link, struct log_mark mark, bool has_work, struct link_listener *listener)
{
    struct remote_link *remote = remote_of(link);
    struct remote_identity *self = &remote->identity;
    remote->caller.listener = listener;
    remote->caller.link.lease_end_ms = 0;
    self->node = link->renamed ? link->renamed : self->node;
    wire_join join = {self->node, self->incarnation, mark_to_wire(mark), has_work, self->host, self->log};
    wire_joined joined;
    int rc = call(remote, WIRE_JOIN, RPC_BODY(wire_join, &join), RPC_BODY(wire_joined, &joined));
    if (!rc) {
        link->page_count = max32(link->page_count, joined.page_count);
        link->server_block = joined.server_block;
    }
    return rc;
}

static int remote_covered(struct link *link, const uint64_t *pages, size_t count, struct progress *progress)
{
    u_int asked[WIRE_LIST_MAX];
    wire_progress answers[WIRE_LIST_MAX];
    invariant(count <= WIRE_LIST_MAX);
    for (size_t i = 0; i < count; i++)
        asked[i] = (u_int)pages[i];
    wire_pages arguments = {{(u_int)count, asked}};
    wire_covered results = {.pages.pages_val = answers};
    int rc = call(remote_of(link), WIRE_COVERED, RPC_BODY(wire_pages, &arguments),
                  RPC_BODY(wire_covered, &results));
    if (!rc && results.pages.pages_len != count)
        return caller_break(&remote_of(link)->caller,
                            fail(BESS_CORRUPT, "the server answered for other pages than were asked"));
    for (size_t i = 0; !rc && i < count; i++)
        progress[i] = (struct progress){answers[i].stable, answers[i].covered, answers[i].received};
    return rc;
}

static int remote_resume(struct link *link, struct log_mark mark, const struct lock_set *claims)
{
    struct remote_link *remote = remote_of(link);
    wire_claim each[WIRE_LIST_MAX];
    wire_resume resume = {mark_to_wire(mark), {0, each}, false};
    struct numbers pages = {0};
    uint64_t sent_ms = 0;
    int rc = lock_set_list(claims, &pages);
    while (!rc && !resume.last) {
        for (resume.claims.claims_len = 0; pages.count && resume.claims.claims_len < WIRE_LIST_MAX;) {
            uint32_t page = (uint32_t)pages.items[--pages.count];
            each[resume.claims.claims_len++] =
                (wire_claim){page, grains_to_wire(lock_set_get(claims, page).exclusive)};
        }
        resume.last = !pages.count;
        sent_ms = caller_now_ms(&remote->caller);
        rc = call_for_status(remote, WIRE_RESUME, RPC_BODY(wire_resume, &resume));
    }
    numbers_free(&pages);
    link->joined = !rc;
    if (!rc)
        caller_extend_lease(&remote->caller, sent_ms);
    return rc;
}

/* One thread may connect afresh while another's transaction is still running. */
int remote_check_joined(struct remote_link *remote)
{
    struct caller *caller = &remote->caller;
    if (caller->link.joined)
        return BESS_OK;
    return caller->connected ? fail(BESS_CONFLICT, "the node has yet to rejoin") : caller_check(caller);
}

static int remote_ship(struct link *link, struct log_mark mark, const struct ship *ship)
{
    struct remote_link *remote = remote_of(link);
    wire_ships *ships = &remote->ships;
    struct patch bytes = ship->image ? (struct patch){ship->image, PAGE_BYTES} : ship->patch;
    if (ships->ships.ships_len == WIRE_RUN_MAX || ships->bytes.bytes_len + bytes.size > WIRE_BYTES_MAX)
        send_ships(remote);
    int rc = ship->replayed ? caller_check(&remote->caller) : remote_check_joined(remote);
    if (rc)
        return rc;
    ships->mark = mark_to_wire(mark);
    wire_ship_kind kind = ship->image ? WIRE_IMAGE : ship->replayed ? WIRE_REPLAYED : WIRE_PATCH;
    remote->ship_heads[ships->ships.ships_len++] =
        (wire_ship){ship->page,        ship->through, kind,
                    (u_int)bytes.size, ship->follows, {ship->after.node, ship->after.psn}};
    if (bytes.size)
        memcpy(remote->ship_bytes + ships->bytes.bytes_len, bytes.bytes, bytes.size);
    ships->bytes.bytes_len += (u_int)bytes.size;
    return BESS_OK;
}

static void remote_answer(struct link *link, const struct answer *answer)
{
    struct remote_link *remote = remote_of(link);
    if (remote->answer_count == WIRE_LIST_MAX)
        remote_send_put_off(remote);
    if (!link->joined)
        return;
    remote->answers[remote->answer_count++] =
        (wire_answer){answer->page, answer->is_reply, lock_to_wire(answer->kept), answer->users};
}

static int remote_write(struct link *link)
{
    int rc = remote_check_joined(remote_of(link));
    return rc ? rc : call_for_status(remote_of(link), WIRE_WRITE, RPC_VOID);
}

static int remote_place(struct link *link, const struct placement *placement)
{
    struct placement copy = *placement;
    wire_place arguments = {copy.extent, copy.area, copy.is_wish, {0}};
    memcpy(arguments.unused, copy.unused, sizeof copy.unused);
    int rc = remote_check_joined(remote_of(link));
    return rc ? rc : call_for_status(remote_of(link), WIRE_PLACE, RPC_BODY(wire_place, &arguments));
}

static int remote_checkout(struct link *link, struct log_mark mark)
{
    wire_mark arguments = mark_to_wire(mark);
    int rc = remote_check_joined(remote_of(link));
    return rc ? rc : call_for_status(remote_of(link), WIRE_CHECKOUT, RPC_BODY(wire_mark, &arguments));
}

static int remote_watch(struct link *link, const struct coming *coming, struct watched *watched)
{
    struct remote_link *remote = remote_of(link);
    _Static_assert(WIRE_RUN_MAX == WATCHED_MAX, "whatever arrives fits");
    wire_extent_pages next[COMING_MAX], extents[WATCHED_MAX];
    wire_coming arguments = {{(u_int)coming->count, next}};
    for (size_t i = 0; i < coming->count; i++)
        next[i] = pages_to_wire(coming->extents[i]);
    wire_watched results = {.extents.extents_val = extents};
    int rc = remote_check_joined(remote);
    if (!rc)
        rc = call(remote, WIRE_WATCH, RPC_BODY(wire_coming, &arguments), RPC_BODY(wire_watched, &results));
    if (rc)
        return rc;
    if (!results.page_count || results.page_count % EXTENT_PAGES)
        return caller_break(&remote->caller,
                            fail(BESS_CORRUPT, "the server's count of pages makes no sense"));
    link->page_count = max32(link->page_count, results.page_count);
    *watched = (struct watched){.log = results.log,
                                .log_block = results.log_block,
                                .page_count = results.page_count,
                                .count = results.extents.extents_len,
                                .has_more = results.has_more};
    for (uint32_t i = 0; i < watched->count; i++)
        watched->extents[i] = pages_from_wire(extents[i]);
    return BESS_OK;
}

/* NOLINTNEXTLINE(readability-non-const-parameter): the other link writes there */
static int remote_psns(struct link *link, const struct extent_pages *pages, uint8_t *room, uint64_t *psns)
{
    (void)room;
    wire_extent_pages arguments = pages_to_wire(*pages);
    wire_psns results;
    int rc = remote_check_joined(remote_of(link));
    if (!rc)
        rc = call(remote_of(link), WIRE_PSNS, RPC_BODY(wire_extent_pages, &arguments),
                  RPC_BODY(wire_psns, &results));
    if (!rc)
        memcpy(psns, results.psns, sizeof results.psns);
    return rc;
}

static int remote_leave(struct link *link)
{
    remote_of(link)->caller.link.lease_end_ms = 0;
    return call_for_status(remote_of(link), WIRE_LEAVE, RPC_VOID);
}

static uint64_t remote_now_ms(struct link *link)
{
    return caller_now_ms(&remote_of(link)->caller);
}

static void remote_keep_alive(struct link *link)
{
    while (caller_hear(&remote_of(link)->caller, 0))
        continue;
}

static void remote_poll(struct link *link)
{
    struct remote_link *remote = remote_of(link);
    remote_keep_alive(link);
    for (size_t held = SIZE_MAX;
         held != remote->caller.callbacks.count;) { /* waiting for room may bring more */
        if (remote->caller.callbacks.count)
            caller_forget(&remote->ahead.awaited); /* they may be for pages that were fetched ahead */
        caller_pass_callbacks(&remote->caller);
        held = remote->caller.callbacks.count;
        remote_send_put_off(remote);
    }
}

static void remote_pause(struct link *link, uint64_t ms)
{
    struct caller *caller = &remote_of(link)->caller;
    for (uint64_t now_ms = caller_now_ms(caller), end_ms = now_ms + ms; now_ms < end_ms;
         now_ms = caller_now_ms(caller)) {
        remote_poll(link);
        if (caller->connected)
            caller_hear(caller, end_ms);
        else
            caller->channel->clock.sleep_ms(&caller->channel->clock, end_ms - now_ms);
    }
}

/* The server closes the connection when it ends a lease, so an answer on this one shows that it has not. */
static int remote_confirm(struct link *link)
{
    struct remote_link *remote = remote_of(link);
    struct caller *caller = &remote->caller;
    uint64_t now_ms = caller_now_ms(caller);
    if (now_ms < caller->link.lease_end_ms)
        return BESS_OK;
    if (link->joined && call_for_status(remote, WIRE_RENEW, RPC_VOID) == BESS_OK) {
        caller_extend_lease(caller, now_ms);
        return BESS_OK;
    }
    (void)caller_break(caller, fail(BESS_CONFLICT, "it did not renew the lease"));
    return fail(BESS_CONFLICT,
                "the node's lease from %s has run out, so what the transaction read may be stale",
                caller->server);
}

static void remote_drop(struct link *link)
{
    /* The caller is about to report a failure of its own. */
    char present[MESSAGE_MAX];
    error_save(present);
    (void)caller_break(&remote_of(link)->caller, fail(BESS_CONFLICT, "the node had to start again"));
    error_restore(present);
}

static void remote_close(struct link *link)
{
    remote_of(link)->caller.listener = NULL;
    remote_drop(link);
    numbers_free(&remote_of(link)->caller.callbacks);
    memory_delete(remote_of(link));
}

int remote_link_new(struct channel *channel, struct remote_options options, struct remote_link **remote)
{
    static const struct link_calls calls = {
        .connect = remote_connect,
        .join = remote_join,
        .covered = remote_covered,
        .resume = remote_resume,
        .fetch = remote_fetch,
        .ship = remote_ship,
        .answer = remote_answer,
        .write = remote_write,
        .place = remote_place,
        .checkout = remote_checkout,
        .watch = remote_watch,
        .psns = remote_psns,
        .leave = remote_leave,
        .poll = remote_poll,
        .keep_alive = remote_keep_alive,
        .pause = remote_pause,
        .now_ms = remote_now_ms,
        .confirm = remote_confirm,
        .drop = remote_drop,
        .close = remote_close,
    };
    *remote = memory_new(struct remote_link);
    if (!*remote)
        return fail_memory();
    struct caller *caller = &(*remote)->caller;
    caller->link.calls = &calls;
    caller->channel = channel;
    list_init(&caller->awaited);
    caller->noun = "page server";
    caller->server = options.server;
    caller->lease_ms = FIRST_LEASE_MS;
    (*remote)->options = options;
    forget_put_off(*remote);
    return BESS_OK;
}
