/* Connections that delay, stall and break, and a node's channel over them. */
#include "tests/simulator/world.h"

static struct message *message_at(struct list *link)
{
    return CONTAINER_OF(link, struct message, link);
}

uint64_t pipe_next_ms(const struct pipe *pipe)
{
    return list_empty(&pipe->messages)
               ? NEVER
               : max64(message_at(pipe->messages.next)->arrival_ms, pipe->stalled_to_ms);
}

struct message *pipe_take(struct pipe *pipe)
{
    if (pipe_next_ms(pipe) > world.now_ms)
        return NULL;
    struct message *message = message_at(pipe->messages.next);
    list_remove(&message->link);
    return message;
}

static const void *topic_of(const struct line *line)
{
    return line->database ? (const void *)line->database : line;
}

/* A message waits for those before it, whatever its own time of arrival. */
static void put(struct connection *connection, struct pipe *pipe, const uint8_t *bytes, size_t size,
                uint32_t ms)
{
    if (pipe->ended)
        return;
    struct message *message = malloc(sizeof *message + size);
    if (!message)
        abort();
    *message = (struct message){.arrival_ms = world.now_ms + ms, .size = size};
    if (size)
        memcpy(message->bytes, bytes, size);
    list_append(&pipe->messages, &message->link);
    pipe->ended = !size;
    if (pipe == &connection->up)
        process_tell(&connection->site->process, connection->site, pipe_next_ms(pipe));
    else if (connection->line)
        process_tell(connection->process, topic_of(connection->line), pipe_next_ms(pipe));
}

void connection_send(struct connection *connection, struct pipe *pipe, const uint8_t *record, size_t size)
{
    put(connection, pipe, record + RECORD_MARK_BYTES, size - RECORD_MARK_BYTES, delay_ms(world.network_ms));
}

static void lose_after(struct pipe *pipe, uint32_t kept)
{
    list_each_safe (at, &pipe->messages) {
        if (kept) {
            kept--;
        } else {
            list_remove(at);
            free(message_at(at));
        }
    }
}

static void cut(struct connection *connection, struct pipe *pipe, uint32_t notice_ms)
{
    if (pipe->ended)
        return;
    lose_after(pipe, below(3));
    put(connection, pipe, NULL, 0, delay_ms(notice_ms));
}

void connection_break(struct connection *connection, uint32_t notice_ms)
{
    cut(connection, &connection->up, notice_ms);
    cut(connection, &connection->down, notice_ms);
}

static void free_if_unused(struct connection *connection)
{
    if (connection->line || connection->served)
        return;
    lose_after(&connection->up, 0);
    lose_after(&connection->down, 0);
    list_remove(&connection->link);
    free(connection);
}

void connection_close_served(struct connection *connection)
{
    put(connection, &connection->down, NULL, 0, delay_ms(world.network_ms));
    connection->served = false;
    free_if_unused(connection);
}

static struct line *line_at(struct channel *channel)
{
    return CONTAINER_OF(channel, struct line, channel);
}

static void hang_up(struct line *line, uint32_t notice_ms)
{
    struct connection *connection = line->connection;
    free(line->received);
    line->received = NULL;
    if (!connection)
        return;
    marks[MARK_SHIP_REPLY_LOST] += connection->ship_replies > 0;
    cut(connection, &connection->up, notice_ms);
    connection->line = NULL;
    connection->database = NULL;
    line->connection = NULL;
    free_if_unused(connection);
}

void network_lose(struct process *process, uint32_t notice_ms)
{
    list_each_safe (at, &world.connections)
        if (connection_at(at)->line && connection_at(at)->process == process)
            hang_up(connection_at(at)->line, notice_ms);
    if (process->index < NODES_MAX || process == &world.operator)
        return;
    struct site *site = CONTAINER_OF(process, struct site, process);
    site->listening = false;
    list_each_safe (at, &world.connections) {
        if (connection_at(at)->site != site)
            continue;
        cut(connection_at(at), &connection_at(at)->down, notice_ms);
        connection_close_served(connection_at(at));
    }
}

static int channel_connect(struct channel *channel, uint64_t wait_ms)
{
    enum { REDIAL_MS = 50 };
    struct line *line = line_at(channel);
    require(!line->connection);
    for (uint64_t deadline_ms = world.now_ms + wait_ms; !line->site->listening;) {
        if (world.now_ms >= deadline_ms)
            return fail(BESS_UNAVAILABLE, "%s is not listening", line->site->process.name);
        fiber_sleep(min64(REDIAL_MS, deadline_ms - world.now_ms));
    }
    struct connection *connection = line->connection = calloc(1, sizeof *connection);
    if (!connection)
        abort();
    connection->line = line;
    connection->database = line->database;
    connection->process = running_process();
    connection->site = line->site;
    connection->name = running_process()->name;
    connection->served = true;
    list_init(&connection->up.messages);
    list_init(&connection->down.messages);
    list_append(&world.connections, &connection->link);
    server_accept(connection);
    return BESS_OK;
}

static void channel_send(struct channel *channel, const uint8_t *record, size_t size)
{
    struct database *database = line_at(channel)->database;
    struct connection *connection = line_at(channel)->connection;
    fiber_hesitate(world.network_ms / 4);
    uint32_t procedure =
        database ? watch_node_send(connection, record + RECORD_MARK_BYTES, size - RECORD_MARK_BYTES)
                 : WIRE_NULL;
    connection_send(connection, &connection->up, record, size);
    if (database && procedure == WIRE_JOIN && database->client->late_join_ms) {
        put(connection, &connection->up, NULL, 0, 0);
        connection->up.stalled_to_ms = world.now_ms + database->client->late_join_ms;
        cut(connection, &connection->down, 0);
        database->client->late_join_ms = 0;
    }
}

static int channel_receive(struct channel *channel, uint64_t wait_ms, const uint8_t **record, size_t *size)
{
    struct line *line = line_at(channel);
    struct pipe *pipe = &line->connection->down;
    for (uint64_t deadline_ms = world.now_ms + wait_ms; pipe_next_ms(pipe) > world.now_ms;) {
        if (world.now_ms >= deadline_ms)
            return BESS_NOT_FOUND;
        fiber_await(topic_of(line), min64(deadline_ms, pipe_next_ms(pipe)));
    }
    free(line->received);
    line->received = pipe_take(pipe);
    *record = line->received->bytes;
    *size = line->received->size;
    if (!*size)
        return fail(BESS_CONFLICT, "the connection has ended");
    if (line->database)
        watch_node_receive(line->connection, *record, *size);
    return BESS_OK;
}

static void channel_disconnect(struct channel *channel)
{
    trace(running_process(), "disconnects from %s: %s", line_at(channel)->site->process.name, bess_errmsg());
    hang_up(line_at(channel), world.network_ms);
}

static uint64_t clock_now_ms(struct clock *clock)
{
    (void)clock;
    return world.now_ms;
}

static void clock_sleep_ms(struct clock *clock, uint64_t ms)
{
    (void)clock;
    fiber_sleep(ms);
}

struct line line_to(struct site *site, struct database *database)
{
    struct channel channel = {
        {clock_now_ms, clock_sleep_ms}, channel_connect, channel_send, channel_receive, channel_disconnect};
    return (struct line){channel, site, database, NULL, NULL};
}
