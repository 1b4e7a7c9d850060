/* Watches the messages go by, to trace them and to count the races that they show. */
#include "tests/simulator/world.h"

static uint32_t set_of(const struct connection *connection, uint32_t first, uint32_t count)
{
    return page_set(connection->database->index, first, count);
}

static char letter(const struct connection *connection, uint32_t page)
{
    uint32_t set = set_of(connection, page, 1);
    return (char)(set ? 'A' + lowest_bit(set) : '?');
}

#define each_fetch(name, connection)                                                                         \
    for (struct watched_fetch * (name) = (connection)->fetches;                                              \
         (name) < (connection)->fetches + COUNT_OF((connection)->fetches); (name)++)

static bool is_awaited(const struct connection *connection, uint32_t xid)
{
    list_each (at, &connection->database->remote->caller.awaited)
        if (CONTAINER_OF(at, struct awaited, in_caller)->xid == xid)
            return true;
    return false;
}

/* A letter for each of the page's objects: x, s or -. */
static const char *describe(struct page_lock lock)
{
    static char text[PAGE_OBJECTS + 1];
    for (int i = 0; i < PAGE_OBJECTS; i++)
        text[i] = "-sx"[lock_strongest(lock_common(lock, lock_on(object_grains(i), LOCK_EXCLUSIVE)))];
    return text;
}

static void watch_fetch(struct connection *connection, struct rpc_message *message)
{
    wire_fetch asked;
    require(rpc_decode_body(message, RPC_BODY(wire_fetch, &asked)));
    struct watched_fetch fetch = {.xid = message->xid,
                                  .pages = set_of(connection, asked.first, asked.count),
                                  .users = asked.users,
                                  .open = true,
                                  .guess = asked.guess,
                                  .for_object = grains_any(grains_from_wire(asked.part)),
                                  .upgrade = asked.exclusive && !asked.want_bytes && !asked.guess};
    list_each (at, &world.connections) {
        const struct connection *other = connection_at(at);
        marks[MARK_TWO_UPGRADES] += other != connection && other->database && fetch.upgrade &&
                                    other->fetches->open && other->fetches->upgrade &&
                                    other->fetches->pages == fetch.pages;
    }
    each_fetch (earlier, connection) {
        if (!earlier->open || earlier->guess || fetch.guess)
            continue;
        marks[MARK_TWO_FETCHES_WAITING] += is_awaited(connection, earlier->xid);
        marks[MARK_ASKED_AGAIN] += earlier->pages == fetch.pages && earlier->users != fetch.users &&
                                   !(earlier->users & ~fetch.users) && !asked.undoing;
    }
    memmove(connection->fetches + 1, connection->fetches, sizeof connection->fetches - sizeof fetch);
    *connection->fetches = fetch;
    connection->database->client->fetched |= fetch.pages;
    connection->database->client->asked |= asked.exclusive ? fetch.pages : 0;
    trace(running_process(), "  %s %u from %c%s to %s", asked.guess ? "guess" : "fetch", asked.count,
          letter(connection, asked.first), fetch.for_object ? ", in part," : "",
          asked.undoing     ? "undo"
          : asked.exclusive ? "write"
                            : "read");
}

static void watch_ships(struct connection *connection, struct rpc_message *message)
{
    static char bytes[WIRE_BYTES_MAX];
    wire_ship each[WIRE_RUN_MAX];
    wire_ships ships = {.ships.ships_val = each, .bytes.bytes_val = bytes};
    require(rpc_decode_body(message, RPC_BODY(wire_ships, &ships)));
    connection->ship_xids[connection->ship_calls++ % WIRE_SHIP_WINDOW] = message->xid;
    for (uint32_t i = 0; i < ships.ships.ships_len; i++) {
        each_user (user, connection->database->client)
            marks[MARK_SHIP_BESIDE_UNLOGGED] +=
                user->in_place && user->drafted & set_of(connection, each[i].page, 1);
        connection->shipped |= set_of(connection, each[i].page, 1);
        trace(running_process(), "  %s %c through %" PRIu64 " after %" PRIu64,
              each[i].kind == WIRE_REPLAYED ? "replay" : "ship", letter(connection, each[i].page),
              each[i].through, each[i].after.psn);
    }
}

static void watch_answers(struct connection *connection, struct rpc_message *message)
{
    struct client *client = connection->database->client;
    wire_answer each[WIRE_LIST_MAX];
    wire_answers answers = {.answers.answers_val = each};
    require(rpc_decode_body(message, RPC_BODY(wire_answers, &answers)));
    for (uint32_t i = 0; i < answers.answers.answers_len; i++) {
        uint32_t page = set_of(connection, each[i].page, 1);
        struct page_lock kept = lock_from_wire(each[i].kept);
        if (map_get(&connection->database->node->deferred, each[i].page))
            client->cached_in_use |= page & ~client->fetched;
        marks[MARK_DEESCALATION] +=
            connection->held_whole & page && lock_weakest(kept) < lock_strongest(kept);
        marks[MARK_IDLE_OBJECT_RELEASED] += !each[i].is_reply && !(connection->called_back & page);
        connection->held_whole &=
            lock_weakest(kept) < lock_strongest(kept) || !grains_any(kept.held) ? ~page : UINT32_MAX;
        trace(&client->process, "  keeps %s of %c", describe(kept), letter(connection, each[i].page));
    }
}

uint32_t watch_node_send(struct connection *connection, const uint8_t *record, size_t size)
{
    static const char *const names[] = {
        [WIRE_OPEN] = "open",          [WIRE_JOIN] = "join",   [WIRE_COVERED] = "covered?",
        [WIRE_RESUME] = "resume",      [WIRE_WRITE] = "write", [WIRE_LEAVE] = "leave",
        [WIRE_CHECKOUT] = "check out", [WIRE_PLACE] = "place"};
    struct rpc_message message;
    require(rpc_decode_head(record, size, &message));
    if (message.procedure == WIRE_COVERED)
        connection->covered_xid = message.xid;
    if (message.procedure == WIRE_FETCH)
        watch_fetch(connection, &message);
    else if (message.procedure == WIRE_SHIP)
        watch_ships(connection, &message);
    else if (message.procedure == WIRE_ANSWER)
        watch_answers(connection, &message);
    else if (message.procedure != WIRE_RENEW)
        trace(running_process(), "  %s", names[message.procedure]);
    return message.procedure;
}

static bool is_ship_reply(const struct connection *connection, const struct rpc_message *message)
{
    for (int i = 0; !message->is_call && i < WIRE_SHIP_WINDOW; i++)
        if (connection->ship_xids[i] == message->xid)
            return true;
    return false;
}

void watch_server_send(struct connection *connection, const uint8_t *record, size_t size)
{
    struct rpc_message message;
    require(rpc_decode_head(record, size, &message));
    connection->ship_replies += is_ship_reply(connection, &message);
}

static void watch_callback(struct connection *connection, struct rpc_message *message)
{
    wire_callback callback;
    require(rpc_decode_body(message, RPC_BODY(wire_callback, &callback)));
    each_fetch (fetch, connection) {
        if (!fetch->open || !(fetch->pages & set_of(connection, callback.page, 1)))
            continue;
        marks[MARK_CALLBACK_OVERTAKES_GRANT] += callback.after_call == fetch->xid;
        fetch->crossed |= callback.after_call != fetch->xid;
    }
    connection->called_back |= set_of(connection, callback.page, 1);
    trace(running_process(), "  hears a callback for %s of %c", describe(lock_from_wire(callback.wanted)),
          letter(connection, callback.page));
}

static void watch_notices(const struct connection *connection, struct rpc_message *message)
{
    wire_notice each[WIRE_LIST_MAX];
    wire_notices notices = {.notices.notices_val = each};
    require(rpc_decode_body(message, RPC_BODY(wire_notices, &notices)));
    for (uint32_t i = 0; i < notices.notices.notices_len; i++) {
        marks[MARK_NOTICE_FROM_BEFORE_RECONNECT] +=
            !(connection->shipped & set_of(connection, each[i].page, 1));
        trace(running_process(), "  hears that %c is stable through %" PRIu64,
              letter(connection, each[i].page), each[i].through);
    }
}

static void watch_grant(struct connection *connection, struct watched_fetch *fetch,
                        struct rpc_message *message)
{
    const struct client *client = connection->database->client;
    static char bytes[WIRE_BYTES_MAX], text[MESSAGE_MAX];
    uint64_t psns[WIRE_RUN_MAX];
    wire_page_predecessor predecessors[WIRE_LIST_MAX];
    wire_granted granted = {.status.message = text,
                            .psns.psns_val = psns,
                            .predecessors.predecessors_val = predecessors,
                            .bytes.bytes_val = bytes};
    require(rpc_decode_body(message, RPC_BODY(wire_granted, &granted)));
    fetch->open = false;
    if (granted.status.code) {
        bool victim = granted.status.code == BESS_CONFLICT && !fetch->guess;
        marks[MARK_DEADLOCK_VICTIM] += victim;
        marks[MARK_DEADLOCK_THROUGH_CACHED_LOCK] += victim && client->cached_in_use;
        marks[MARK_DEADLOCK_THROUGH_LOCAL_WAIT] +=
            victim && fetch->users != UINT64_MAX && fetch->users & (fetch->users - 1);
        marks[MARK_FENCE] += strstr(text, "may hold") != NULL;
        trace(&client->process, "  is refused: %s", text);
        return;
    }
    marks[MARK_GRANT_AFTER_GIVING_UP] += !is_awaited(connection, fetch->xid);
    marks[MARK_REPLY_CROSSES_CALLBACK] += fetch->crossed && granted.bytes.bytes_len;
    marks[MARK_ESCALATION] += fetch->for_object && granted.whole && connection->held_in_part & fetch->pages;
    marks[MARK_SEVERAL_PREDECESSORS] += !fetch->guess && granted.predecessors.predecessors_len > 1;
    *(granted.whole ? &connection->held_whole : &connection->held_in_part) |= fetch->pages;
    trace(&client->process, "  is granted %s of %c at PSN %" PRIu64 ", after %u nodes",
          granted.whole ? "all" : "that", fetch->pages ? 'A' + lowest_bit(fetch->pages) : '?', psns[0],
          granted.predecessors.predecessors_len);
}

static void watch_covered(struct rpc_message *message)
{
    char text[MESSAGE_MAX];
    wire_progress each[WIRE_LIST_MAX];
    wire_covered covered = {.status.message = text, .pages.pages_val = each};
    require(rpc_decode_body(message, RPC_BODY(wire_covered, &covered)));
    for (uint32_t i = 0; i < covered.pages.pages_len; i++)
        marks[MARK_REPLAY_HELD_BACK] += each[i].received > each[i].covered;
}

void watch_node_receive(struct connection *connection, const uint8_t *record, size_t size)
{
    struct rpc_message message;
    require(rpc_decode_head(record, size, &message));
    connection->ship_replies -= is_ship_reply(connection, &message);
    if (message.is_call && message.procedure == WIRE_CALLBACK)
        watch_callback(connection, &message);
    else if (message.is_call)
        watch_notices(connection, &message);
    else if (message.xid == connection->covered_xid)
        watch_covered(&message);
    each_fetch (fetch, connection)
        if (!message.is_call && message.xid == fetch->xid)
            watch_grant(connection, fetch, &message);
}
