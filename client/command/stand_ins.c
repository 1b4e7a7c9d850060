#include "client/command/stand_ins.h"

#include "bess/os/threads.h"
#include "client/engine/engine.h"
#include "server/daemon/daemon.h"

#include <inttypes.h>
#include <stdio.h>

/* One that has to wait for longer gives up, and is started again. */
enum { STAND_INS_MAX = 32, WAIT_MS = 2000, CACHE_BYTES = 8 << 20 };

static struct stand_in {
    pthread_t thread;
    bool has_thread;
    atomic_bool is_done;
    uint64_t node;
    char name[BESS_NAME_MAX + 1];
} stand_ins[STAND_INS_MAX];

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static struct options common;
static bool is_allowed;

void stand_ins_allow(const struct address *server, const char *key)
{
    options_init(&common);
    common.networked = true;
    common.server = *server;
    common.wait_ms = WAIT_MS;
    common.cache_bytes = CACHE_BYTES;
    (void)snprintf(common.key, sizeof common.key, "%s", key ? key : "");
    is_allowed = true;
}

static void *recover(void *arg)
{
    struct stand_in *stand_in = arg;
    struct options options = common;
    memcpy(options.path, stand_in->name, sizeof stand_in->name);
    options.dead_node = stand_in->node;
    struct engine *engine;
    int rc = engine_get(system_disk(), &options, 0, &engine);
    if (!rc)
        rc = engine_put(engine);
    if (!rc)
        daemon_say("recovered node %016" PRIx64 " in \"%s\"", stand_in->node, stand_in->name);
    else if (rc != BESS_NOT_FOUND)
        daemon_say("could not yet recover node %016" PRIx64 " in \"%s\": %s", stand_in->node, stand_in->name,
                   bess_errmsg());
    stand_in->is_done = true;
    return NULL;
}

static void join(struct stand_in *stand_in)
{
    if (stand_in->has_thread)
        pthread_join(stand_in->thread, NULL);
    stand_in->has_thread = false;
}

void stand_in_start(const char *name, uint64_t node)
{
    pthread_mutex_lock(&mutex);
    struct stand_in *place = NULL;
    bool is_running = false;
    for (struct stand_in *each = stand_ins; is_allowed && each < stand_ins + STAND_INS_MAX; each++) {
        if (each->is_done)
            join(each);
        place = each->has_thread ? place : each;
        is_running |= each->has_thread && each->node == node && !strcmp(each->name, name);
    }
    if (place && !is_running) {
        place->is_done = false;
        place->node = node;
        (void)snprintf(place->name, sizeof place->name, "%s", name);
        place->has_thread = thread_start(&place->thread, recover, place);
    }
    pthread_mutex_unlock(&mutex);
}

void stand_ins_stop(void)
{
    pthread_mutex_lock(&mutex);
    is_allowed = false;
    pthread_mutex_unlock(&mutex);
    for (size_t i = 0; i < STAND_INS_MAX; i++)
        join(&stand_ins[i]);
}
