/* The databases that the daemon has open, each with a worker for whatever its server writes or syncs, and one
 * for its keeper, so that commits never wait behind pages.
 *
 * A database has one job at a time. From `start` until the job has ended, its part of the state is the
 * worker's: `served` and `failure` for an open or close, the server's storage for a flush. */
#include "server/daemon/state.h"

#include "bess/base/memory.h"
#include "server/daemon/worker.h"

#include <stdio.h>
#include <sys/stat.h>

enum job { JOB_NONE, JOB_OPEN, JOB_FLUSH, JOB_CLOSE };

struct database {
    struct list in_daemon;
    struct daemon *daemon;
    char name[WIRE_NAME_MAX + 1];
    bool create;
    bool is_displaced; /* its name no longer leads to its folder */
    struct served served;
    struct failure failure;

    enum job job;
    struct worker worker, journal_worker;
    bool journal_is_stalled, archive_is_stalled;
};

static struct database *database_at(struct list *link)
{
    return CONTAINER_OF(link, struct database, in_daemon);
}

static int close_served(struct database *database)
{
    struct served *served = &database->served;
    int kept = keeper_stop(served->keeper), rc = server_stop(served->server);
    keeper_free(served->keeper);
    server_free(served->server);
    database->daemon->options->close(served);
    return rc ? rc : kept;
}

static void work(struct worker *worker)
{
    struct database *database = CONTAINER_OF(worker, struct database, worker);
    const struct daemon_options *options = database->daemon->options;
    if (database->job == JOB_FLUSH)
        server_flush_run(database->served.server);
    else
        failure_keep(&database->failure,
                     database->job == JOB_OPEN
                         ? options->open(options, database->name, database->create, &database->served)
                         : close_served(database));
}

static void write_journal(struct worker *worker)
{
    keeper_flush_run(CONTAINER_OF(worker, struct database, journal_worker)->served.keeper);
}

static void end_journal_flush(struct database *database)
{
    bool is_stalled = keeper_flush_end(database->served.keeper, daemon_now_ms()) != BESS_OK;
    if (is_stalled && !database->journal_is_stalled)
        daemon_say("commits to \"%s\" must wait: %s", database->name, bess_errmsg());
    database->journal_is_stalled = is_stalled;
}

static void on_journal_written(struct worker *worker)
{
    struct database *database = CONTAINER_OF(worker, struct database, journal_worker);
    end_journal_flush(database);
    database_attend(database);
}

static void start(struct database *database, enum job job)
{
    database->job = job;
    worker_start(&database->worker);
}

static bool is_serving(const struct database *database)
{
    return !database->is_displaced && (database->job == JOB_NONE || database->job == JOB_FLUSH);
}

/* What failed is in doubt until recovery has looked at it. The nodes come back, and that opens it afresh. */
static void give_up(struct database *database)
{
    daemon_say("closing \"%s\", which has failed: %s", database->name, bess_errmsg());
    list_each (at, &database->daemon->connections) {
        struct connection *connection = connection_at(at);
        if (connection->database != database)
            continue;
        error_set("its database has failed");
        connection_hang_up(&connection->session);
        session_end(&connection->session);
        connection->database = NULL;
    }
    start(database, JOB_CLOSE);
}

static void tell_sessions(const struct database *database)
{
    list_each (at, &database->daemon->connections)
        if (connection_at(at)->database == database)
            session_flush_ended(&connection_at(at)->session);
}

static bool has_failed(const struct database *database)
{
    if (database->is_displaced)
        error_set("its folder has been removed or moved");
    return database->is_displaced || server_health(database->served.server) ||
           keeper_health(database->served.keeper);
}

void database_attend(struct database *database)
{
    if (database->job != JOB_NONE && database->job != JOB_FLUSH)
        return;
    if (has_failed(database)) {
        if (database->job == JOB_NONE && !database->journal_worker.busy)
            give_up(database);
        return;
    }
    if (keeper_flush_begin(database->served.keeper, daemon_now_ms()))
        worker_start(&database->journal_worker);
    if (database->job == JOB_NONE && server_flush_begin(database->served.server))
        start(database, JOB_FLUSH);
}

static void free_database(struct database *database)
{
    worker_free(&database->worker);
    worker_free(&database->journal_worker);
    list_remove(&database->in_daemon);
    database->daemon->database_count--;
    memory_delete(database);
}

static void end_database(struct database *database)
{
    struct daemon *daemon = database->daemon;
    struct failure failure = database->failure;
    bool was_closing = database->job == JOB_CLOSE, tried_creating = database->create;
    char name[sizeof database->name];
    memcpy(name, database->name, sizeof name);
    if (failure.status && failure.status != BESS_NOT_FOUND)
        daemon_say("could not %s \"%s\": %s", was_closing ? "close" : "open", name, failure.message);
    list_each (at, &daemon->connections) {
        connection_at(at)->orphaned = connection_at(at)->database == database;
        if (connection_at(at)->orphaned)
            connection_at(at)->database = NULL;
    }
    free_database(database);

    /* Those who came while it was closing, or who may create what the first could not find, start again. */
    list_each (at, &daemon->connections) {
        struct connection *connection = connection_at(at);
        if (!connection->orphaned)
            continue;
        if (was_closing || (connection->create && !tried_creating))
            database_open(&connection->session, name, connection->create);
        else
            session_opened(&connection->session, failure_report(&failure), NULL, NULL);
    }
}

static void tell_of_archive(struct database *database)
{
    bool is_stalled = server_archiving(database->served.server) != BESS_OK;
    if (is_stalled && !database->archive_is_stalled)
        daemon_say("the log of \"%s\" will grow until it can be archived: %s", database->name, bess_errmsg());
    database->archive_is_stalled = is_stalled;
}

/* Returns whether the database is still there. */
static bool end_job(struct database *database)
{
    if (database->job == JOB_CLOSE || (database->job == JOB_OPEN && database->failure.status)) {
        end_database(database);
        return false;
    }
    struct server *server = database->served.server;
    server_set_time(server, daemon_now_ms());
    if (database->job == JOB_FLUSH) {
        server_flush_end(server);
        tell_sessions(database);
        tell_of_archive(database);
    } else {
        list_each (at, &database->daemon->connections)
            if (connection_at(at)->database == database)
                session_opened(&connection_at(at)->session, BESS_OK, server, database->served.keeper);
    }
    database->job = JOB_NONE;
    return true;
}

static void on_job_ended(struct worker *worker)
{
    struct database *database = CONTAINER_OF(worker, struct database, worker);
    if (end_job(database))
        database_attend(database);
}

static struct database *add_database(struct daemon *daemon, const char *name, bool create)
{
    bool has_room =
        daemon->database_count < DATABASES_MAX && daemon_spare_descriptors(daemon) >= DATABASE_DESCRIPTORS;
    struct database *database = has_room ? memory_new(struct database) : NULL;
    if (!database)
        return NULL;
    list_append(&daemon->databases, &database->in_daemon);
    daemon->database_count++;
    database->daemon = daemon;
    database->create = create;
    (void)snprintf(database->name, sizeof database->name, "%s", name);
    database->worker = (struct worker){.work = work, .ended = on_job_ended};
    database->journal_worker = (struct worker){.work = write_journal, .ended = on_journal_written};
    if (!worker_init(&database->worker, daemon->base) ||
        !worker_init(&database->journal_worker, daemon->base)) {
        free_database(database);
        return NULL;
    }
    start(database, JOB_OPEN);
    return database;
}

static bool is_in_place(const struct database *database)
{
    char path[PATH_MAX];
    struct stat named;
    struct disk_facts held;
    (void)snprintf(path, sizeof path, "%s/%s", database->daemon->options->folder, database->name);
    if (stat(path, &named))
        return errno != ENOENT;
    return file_describe(&database->served.folder, &held) ||
           (held.device == named.st_dev && held.inode == named.st_ino);
}

void database_open(struct session *session, const char *name, bool create)
{
    struct connection *connection = CONTAINER_OF(session, struct connection, session);
    struct daemon *daemon = connection->daemon;
    struct database *database = NULL;
    list_each (at, &daemon->databases)
        if (!strcmp(database_at(at)->name, name))
            database = database_at(at);
    if (database && is_serving(database) && !is_in_place(database)) {
        database->is_displaced = true;
        database_attend(database);
    }
    if (!database)
        database = add_database(daemon, name, create);
    connection->database = database;
    connection->create = create;
    if (!database)
        session_opened(session,
                       fail(BESS_LIMIT, "the server cannot open another database; it has %u open",
                            daemon->database_count),
                       NULL, NULL);
    else if (is_serving(database))
        session_opened(session, BESS_OK, database->served.server, database->served.keeper);
}

static bool is_unused(const struct database *database)
{
    list_each (at, &database->daemon->connections)
        if (connection_at(at)->database == database)
            return false;
    struct node_report report;
    return !server_report(database->served.server, 0, &report) && !database->journal_worker.busy;
}

static bool offer_orphan(uint64_t id, bool is_complete, void *arg)
{
    const struct database *database = arg;
    if (!standing_allows_recovery(server_standing(database->served.server, id), is_complete))
        return false;
    database->daemon->options->recover(database->name, id);
    return true;
}

void databases_tick(struct daemon *daemon, uint64_t now_ms)
{
    /* Databases stay open, and so closed to other processes, unless their places are needed. */
    bool crowded =
        daemon->database_count > DATABASES_MAX / 2 ||
        (daemon->database_count > 1 && daemon_spare_descriptors(daemon) <= 2 * (int64_t)DATABASE_DESCRIPTORS);
    list_each (at, &daemon->databases) {
        struct database *database = database_at(at);
        if (!is_serving(database))
            continue;
        server_tick(database->served.server, now_ms);
        keeper_offer_orphans(database->served.keeper, now_ms, offer_orphan, database);
        database_attend(database);
        if (crowded && database->job == JOB_NONE && is_unused(database))
            start(database, JOB_CLOSE);
    }
}

void databases_close(struct daemon *daemon)
{
    list_each_safe (at, &daemon->databases) {
        struct database *database = database_at(at);
        if (database->journal_worker.busy) {
            worker_await(&database->journal_worker);
            end_journal_flush(database);
        }
        if (database->job != JOB_NONE)
            worker_await(&database->worker);
        if (database->job != JOB_NONE && !end_job(database))
            continue;
        start(database, JOB_CLOSE);
        worker_await(&database->worker);
        if (database->failure.status)
            daemon->status = failure_report(&database->failure);
        end_database(database);
    }
}
