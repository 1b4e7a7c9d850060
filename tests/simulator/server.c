/* A server's process. Like the daemon, it has an event loop, and threads for flushes and for its journal. */
#include "tests/simulator/world.h"

#define DATA_NAME "data"
#define HOME (UINT64_C(1) << 44)

enum { TICK_MS = 100 };

static struct connection *connection_of(struct session *session)
{
    return CONTAINER_OF(session, struct connection, session);
}

static void host_send(struct session *session, const uint8_t *record, size_t size)
{
    struct connection *connection = connection_of(session);
    watch_server_send(connection, record + RECORD_MARK_BYTES, size - RECORD_MARK_BYTES);
    connection_send(connection, &connection->down, record, size);
}

static void host_hang_up(struct session *session)
{
    const struct connection *connection = connection_of(session);
    trace(&connection->site->process, "hangs up on %s: %s", connection->name, bess_errmsg());
    /* A node whose log the server has recovered finds that out by being refused. */
    bool may_be_recovered = !connection->database || connection->database->client->home;
    bool is_stale_join = may_be_recovered && session->waiting_procedure == WIRE_JOIN;
    bool is_short =
        world.shortages && (strstr(bess_errmsg(), "memory") || strstr(bess_errmsg(), "could not"));
    if (!is_stale_join && !is_short && !strstr(bess_errmsg(), "its lease ran out") &&
        !strstr(bess_errmsg(), "is already connected"))
        violation("the server hangs up on %s: %s", connection->name, bess_errmsg());
    marks[MARK_PAUSED_PAST_LEASE] +=
        connection->database && connection->database->client->process.paused_to_ms > world.now_ms;
}

static void host_open(struct session *session, const char *name, bool create)
{
    (void)name;
    (void)create;
    session_opened(session, BESS_OK, connection_of(session)->site->server,
                   connection_of(session)->site->keeper);
}

bool server_knows(const struct site *site, uint64_t node)
{
    struct node_report report;
    return server_report(site->server, node - 1, &report) && report.id == node;
}

void server_accept(struct connection *connection)
{
    static struct session_host hosts[2];
    bool is_mirror = connection->site->process.index >= NODES_MAX + DATABASES;
    struct session_host *host = &hosts[is_mirror];
    host->send = host_send;
    host->hang_up = host_hang_up;
    host->open = host_open;
    host->mirror = is_mirror ? connection->site->keeper : NULL;
    host->lease_ms = world.lease_ms;
    session_begin(&connection->session, host);
}

static void check(int status, const char *what)
{
    if (is_shortage(status))
        process_give_up();
    if (status)
        violation("the server could not %s: %s", what, bess_errmsg());
}

static void run_flushes(void *arg)
{
    struct site *site = arg;
    for (;;) {
        while (site->flush != FLUSH_BEGUN)
            fiber_await(&site->flush, NEVER);
        do
            fiber_sleep(world.flush_held ? 1 : delay_ms(4 * world.disk_ms));
        while (world.flush_held);
        server_flush_run(site->server);
        site->process.recovering = false;
        fiber_sleep(delay_ms(4 * world.disk_ms));
        site->flush = FLUSH_RUN;
        process_tell(&site->process, site, world.now_ms);
    }
}

static void run_journal(void *arg)
{
    struct site *site = arg;
    for (;;) {
        while (site->journal_flush != FLUSH_BEGUN)
            fiber_await(&site->journal_flush, NEVER);
        keeper_flush_run(site->keeper);
        fiber_sleep(delay_ms(2 * world.disk_ms));
        site->journal_flush = FLUSH_RUN;
        process_tell(&site->process, site, world.now_ms);
    }
}

static void end_journal_flush(struct site *site)
{
    if (site->journal_flush != FLUSH_RUN)
        return;
    if (keeper_flush_end(site->keeper, world.now_ms))
        trace(&site->process, "will write its journal later: %s", bess_errmsg());
    check(keeper_health(site->keeper), "write its journal");
    site->journal_flush = FLUSH_NONE;
}

static void end_flush(struct site *site)
{
    trace(&site->process, "ends a flush");
    server_flush_end(site->server);
    check(server_health(site->server), "flush");
    site->flush = FLUSH_NONE;
}

static void end_session(struct connection *connection)
{
    session_end(&connection->session);
    connection_close_served(connection);
}

void end_sessions(const struct site *site)
{
    list_each_safe (at, &world.connections)
        if (connection_at(at)->served && connection_at(at)->site == site)
            end_session(connection_at(at));
}

uint64_t serve_connections(const struct site *site)
{
    list_each_safe (at, &world.connections) {
        struct connection *connection = connection_at(at);
        if (connection->site != site)
            continue;
        struct message *message = connection->served ? pipe_take(&connection->up) : NULL;
        if (message && message->size)
            session_receive(&connection->session, message->bytes, message->size, world.now_ms);
        if (connection->served && (connection->session.over || (message && !message->size)))
            end_session(connection);
        free(message);
    }
    uint64_t next_ms = NEVER;
    list_each (at, &world.connections)
        if (connection_at(at)->served && connection_at(at)->site == site)
            next_ms =
                min64(next_ms, connection_at(at)->session.over ? 0 : pipe_next_ms(&connection_at(at)->up));
    return next_ms;
}

static void serve(struct site *site)
{
    for (uint64_t tick_ms = world.now_ms; !site->stopping || stand_ins_run(site);) {
        server_set_time(site->server, world.now_ms);
        if (world.now_ms >= tick_ms) {
            server_tick(site->server, world.now_ms);
            if (!site->stopping)
                stand_ins_start(site);
            tick_ms = world.now_ms + TICK_MS;
        }
        end_journal_flush(site);
        if (site->flush == FLUSH_RUN)
            end_flush(site);
        if (site->abandoning)
            check(server_abandon(site->server, site->abandoning), "abandon a node");
        site->abandoning = 0;
        uint64_t next_ms = serve_connections(site);
        if (site->flush == FLUSH_NONE && server_flush_begin(site->server)) {
            site->flush = FLUSH_BEGUN;
            process_tell(&site->process, &site->flush, world.now_ms);
        }
        if (keeper_flush_begin(site->keeper, world.now_ms)) {
            site->journal_flush = FLUSH_BEGUN;
            process_tell(&site->process, &site->journal_flush, world.now_ms);
        }
        if (next_ms > world.now_ms || one_in(4))
            fiber_await(site, min64(next_ms, tick_ms));
    }
}

static void stop(struct site *site)
{
    trace(&site->process, "stops");
    site->listening = false;
    end_sessions(site);
    while (site->flush == FLUSH_BEGUN || site->journal_flush == FLUSH_BEGUN)
        fiber_await(site, NEVER);
    end_journal_flush(site);
    check(keeper_stop(site->keeper), "stop its keeper");
    keeper_free(site->keeper);
    if (site->flush == FLUSH_RUN)
        end_flush(site);
    check(server_stop(site->server), "stop");
    server_free(site->server);
}

static void create(const struct file *folder)
{
    struct file data;
    uint64_t database;
    check(file_open(&data, folder, DATA_NAME, DISK_WRITE | DISK_CREATE), "make its file");
    file_close(&data);
    check(server_create(folder, DATA_NAME, HOME, &database), "create the database");
    static const char *const areas[] = {"areas", "areas/a", "areas/b"};
    for (size_t i = 0; i < COUNT_OF(areas); i++) {
        struct file area;
        check(folder_make(&area, folder, areas[i]), "make an area");
        check(folder_sync_parent(&area), "sync an area");
        file_close(&area);
    }
}

static void server_main(void *arg)
{
    struct site *site = arg;
    struct process *process = &site->process;
    struct file root = current_folder(&process->disk->disk), folder;
    check(folder_make(&folder, &root, "db"), "open its folder");
    if (site->starts == 1) {
        create(&folder);
        check(folder_sync_parent(&folder), "sync its folder");
    }
    process->recovering = true;
    check(server_open(&folder, DATA_NAME, (struct server_options){true, world.buffer_pages, LOG_LIMIT_MIN},
                      &site->server),
          "open");
    check(keeper_open((struct keeper_options){&folder, LOG_LIMIT_MIN, 0, world.lease_ms}, &site->keeper),
          "open its keeper");
    site->database = server_facts(site->server).database;
    site->flush = site->journal_flush = FLUSH_NONE;
    memset(site->stand_ins, 0, sizeof site->stand_ins);
    fiber_start(process, run_flushes, site);
    fiber_start(process, run_journal, site);
    site->listening = true;
    serve(site);
    stop(site);
    file_close(&folder);
}

void server_start(struct site *site)
{
    site->starts++;
    site->stopping = false;
    process_start(&site->process, server_main, site);
}
