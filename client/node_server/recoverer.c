/* The thread that rejoins, after a crash or a close that failed, for the databases that no program has asked
 * for. Other nodes may be waiting for their locks. */
#include "client/node_server/state.h"

#include "bess/base/memory.h"
#include "bess/os/threads.h"

enum { RETRY_MS = 250, WAIT_MS = 1000, IDLE_MS = 3600000 };

struct job {
    struct list link;
    struct options options;
    bool has_failed;
};

void recoverer_add(struct node_server *server, const struct options *options)
{
    struct job *job = memory_new(struct job);
    if (!job) {
        daemon_say("out of memory to recover \"%s\"; opening it will", options->path);
        return;
    }
    job->options = *options;
    job->options.wait_ms = WAIT_MS;
    latch_lock(&server->latch.latch);
    list_append(&server->to_recover, &job->link);
    latch_wake(&server->latch.latch);
    latch_unlock(&server->latch.latch);
}

void node_server_recover(struct node_server *server, const char *name)
{
    struct options options;
    if (database_options(server, name, &options) == BESS_OK)
        recoverer_add(server, &options);
}

/* Returns whether it should be tried again. */
static bool attempt(struct node_server *server, struct job *job)
{
    struct database *database;
    int rc = database_open_or_use(server, &job->options, false, &database);
    if (!rc)
        database_put(database);
    else if (!job->has_failed)
        daemon_say("could not yet recover \"%s\": %s", job->options.path, bess_errmsg());
    job->has_failed = true;
    return rc && rc != BESS_CORRUPT;
}

static void *recover(void *arg)
{
    struct node_server *server = arg;
    struct latch *latch = &server->latch.latch;
    latch_lock(latch);
    while (!server->stopping) {
        if (list_empty(&server->to_recover)) {
            latch->wait(latch, IDLE_MS);
            continue;
        }
        struct job *job = CONTAINER_OF(server->to_recover.next, struct job, link);
        list_remove(&job->link);
        latch_unlock(latch);
        bool again = attempt(server, job);
        latch_lock(latch);
        if (!again) {
            memory_delete(job);
            continue;
        }
        list_append(&server->to_recover, &job->link);
        if (!server->stopping)
            latch->wait(latch, RETRY_MS);
    }
    latch_unlock(latch);
    return NULL;
}

int recoverer_start(struct node_server *server)
{
    for (size_t place = 0; server->node_log;) {
        struct options options;
        (void)database_options(server, NULL, &options);
        int rc = address_next_open(server->node_log, &place, &(uint64_t){0}, &options);
        if (rc == BESS_NOT_FOUND)
            break;
        if (rc)
            daemon_say("%s", bess_errmsg());
        else
            recoverer_add(server, &options);
    }
    server->recoverer_started = thread_start(&server->recoverer, recover, server);
    return server->recoverer_started ? BESS_OK : fail(BESS_LIMIT, "could not start a thread");
}

void recoverer_stop(struct node_server *server)
{
    latch_lock(&server->latch.latch);
    latch_wake(&server->latch.latch);
    latch_unlock(&server->latch.latch);
    if (server->recoverer_started)
        pthread_join(server->recoverer, NULL);
    list_each_safe (at, &server->to_recover)
        memory_free(CONTAINER_OF(at, struct job, link), sizeof(struct job));
}
