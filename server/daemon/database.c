/* The databases that the daemon has open, each with a thread for whatever writes or syncs.
 *
 * A database has one job at a time. From `start` until the thread signals its end, the job's part of the
 * state is the thread's: `served` and `failure` for an open or close, the server's storage for a flush. */
#include "server/daemon/state.h"

#include "bess/os/threads.h"

#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/stat.h>
#include <unistd.h>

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
    pthread_t thread;
    sem_t started, ended;
    int wake; /* an eventfd, for the event loop */
    struct event *woken;
};

static struct database *database_at(struct list *link)
{
    return CONTAINER_OF(link, struct database, in_daemon);
}

static void wait_for(sem_t *semaphore)
{
    while (sem_wait(semaphore) && errno == EINTR)
        continue;
}

static int close_served(struct database *database)
{
    struct served *served = &database->served;
    int rc = server_stop(served->server);
    server_free(served->server);
    database->daemon->options->close(served);
    return rc;
}

static void *work(void *arg)
{
    struct database *database = arg;
    const struct daemon_options *options = database->daemon->options;
    for (bool last = false; !last;) {
        wait_for(&database->started);
        if (database->job == JOB_FLUSH) {
            server_flush_run(database->served.server);
        } else {
            int rc = database->job == JOB_OPEN
                         ? options->open(options, database->name, database->create, &database->served)
                         : close_served(database);
            failure_keep(&database->failure, rc);
            last = rc || database->job == JOB_CLOSE;
        }
        sem_post(&database->ended);
        (void)eventfd_write(database->wake, 1);
    }
    return NULL;
}

static void start(struct database *database, enum job job)
{
    database->job = job;
    sem_post(&database->started);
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

void database_attend(struct database *database)
{
    if (database->job != JOB_NONE)
        return;
    if (database->is_displaced)
        error_set("its folder has been removed or moved");
    if (database->is_displaced || server_health(database->served.server)) {
        give_up(database);
    } else if (server_flush_begin(database->served.server)) {
        start(database, JOB_FLUSH);
    }
}

static void free_database(struct database *database)
{
    if (database->woken)
        event_free(database->woken);
    if (database->wake >= 0)
        close(database->wake);
    sem_destroy(&database->started);
    sem_destroy(&database->ended);
    list_remove(&database->in_daemon);
    database->daemon->database_count--;
    free(database);
}

static void end_database(struct database *database)
{
    pthread_join(database->thread, NULL);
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
            session_opened(&connection->session, failure_report(&failure), NULL);
    }
}

/* Returns whether the database is still there. */
static bool end_job(struct database *database)
{
    wait_for(&database->ended);
    if (database->job == JOB_CLOSE || (database->job == JOB_OPEN && database->failure.status)) {
        end_database(database);
        return false;
    }
    struct server *server = database->served.server;
    server_set_time(server, daemon_now_ms());
    if (database->job == JOB_FLUSH) {
        server_flush_end(server);
        tell_sessions(database);
    } else {
        list_each (at, &database->daemon->connections)
            if (connection_at(at)->database == database)
                session_opened(&connection_at(at)->session, BESS_OK, server);
    }
    database->job = JOB_NONE;
    return true;
}

static void on_woken(evutil_socket_t descriptor, short what, void *arg)
{
    (void)what;
    eventfd_t count;
    if (eventfd_read(descriptor, &count) == 0 && end_job(arg))
        database_attend(arg);
}

static struct database *add_database(struct daemon *daemon, const char *name, bool create)
{
    bool has_room =
        daemon->database_count < DATABASES_MAX && daemon_spare_descriptors(daemon) >= DATABASE_DESCRIPTORS;
    struct database *database = has_room ? calloc(1, sizeof *database) : NULL;
    if (!database)
        return NULL;
    list_append(&daemon->databases, &database->in_daemon);
    daemon->database_count++;
    database->daemon = daemon;
    database->create = create;
    (void)snprintf(database->name, sizeof database->name, "%s", name);
    sem_init(&database->started, 0, 0);
    sem_init(&database->ended, 0, 0);
    database->wake = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (database->wake >= 0)
        database->woken = event_new(daemon->base, database->wake, EV_READ | EV_PERSIST, on_woken, database);
    if (!database->woken || event_add(database->woken, NULL) ||
        !thread_start(&database->thread, work, database)) {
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
                       NULL);
    else if (is_serving(database))
        session_opened(session, BESS_OK, database->served.server);
}

static bool is_unused(const struct database *database)
{
    list_each (at, &database->daemon->connections)
        if (connection_at(at)->database == database)
            return false;
    struct node_report report;
    return !server_report(database->served.server, 0, &report);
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
        database_attend(database);
        if (crowded && database->job == JOB_NONE && is_unused(database))
            start(database, JOB_CLOSE);
    }
}

void databases_close(struct daemon *daemon)
{
    list_each_safe (at, &daemon->databases) {
        struct database *database = database_at(at);
        if (database->job != JOB_NONE && !end_job(database))
            continue;
        start(database, JOB_CLOSE);
        wait_for(&database->ended);
        if (database->failure.status)
            daemon->status = failure_report(&database->failure);
        end_database(database);
    }
}
