/* The databases that the node server has open, and their shares of its cache. */
#include "client/node_server/state.h"

#include "bess/net/key.h"
#include "client/remote/tcp_channel.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

enum { UNUSED_MAX = 16, OPEN_WAIT_MIN_MS = 1000, OPEN_WAIT_MAX_MS = 30000 };

void database_publish_lease(struct database *database)
{
    struct node *node = database->engine->node;
    node_lock(node); /* so that an older one never follows a newer */
    database->server->bulletin->lease_end_ms[database->index] = database->engine->link->lease_end_ms;
    node_unlock(node);
}

/* Each may have what the others leave free, and can always take its equal share back from them. */
static void tended(struct engine_watcher *watcher)
{
    struct database *database = CONTAINER_OF(watcher, struct database, watcher);
    struct node_server *server = database->server;
    database_publish_lease(database);
    uint32_t own = (uint32_t)node_facts(database->engine->node).cached_pages,
             total = database->engine->cache_pages;
    uint32_t others = (server->cached_pages += own - database->cached_pages) - own;
    database->cached_pages = own;
    uint32_t share = max32(total / max32(server->database_count, 1), CACHE_BYTES_MIN / PAGE_BYTES);
    node_set_cache_pages(database->engine->node, max32(share, total - min32(total, others)));
}

/* Its stuck programs may have written anything to the cache, so it is left as in a crash, and recovered. */
static int close_database(struct database *database)
{
    struct engine *engine = database->engine;
    tender_watch(engine, NULL);
    struct node_server *server = database->server;
    server->cached_pages -= database->cached_pages;
    latch_lock(&server->latch.latch);
    server->databases[database->index] = NULL;
    server->bulletin->lease_end_ms[database->index] = 0;
    server->database_count--;
    latch_unlock(&server->latch.latch);

    int rc = BESS_OK;
    struct options options = engine->options;
    if (!list_empty(&database->stuck)) {
        engine_abandon(engine);
        list_each_safe (at, &database->stuck) {
            struct proxy *proxy = CONTAINER_OF(at, struct proxy, in_stuck);
            list_init(&proxy->user.in_node);
            node_detach(&proxy->user);
            proxy_free(proxy);
        }
        rc = engine_get(system_disk(), &options, 0, &engine);
    }
    if (!rc)
        rc = engine_put(engine);
    if (rc)
        daemon_say("could not close a database: %s", bess_errmsg());
    if (rc && !server->stopping)
        recoverer_add(server, &options);
    batch_destroy(&database->batch);
    free(database);
    return rc;
}

/* One that has failed must be opened afresh. */
static bool has_failed(const struct database *database)
{
    struct engine *engine = database->engine;
    node_lock(engine->node);
    bool failed = engine->server && server_health(engine->server);
    node_unlock(engine->node);
    return failed || database->is_doubtful ||
           (!database->server->node_log && log_health(engine->node_log->log));
}

void database_put(struct database *database)
{
    struct node_server *server = database->server;
    bool failed = has_failed(database);
    latch_lock(&server->latch.latch);
    database->users--;
    database->left_ms = system_clock()->now_ms(system_clock());
    struct database *oldest = NULL;
    uint32_t unused = 0;
    for (uint32_t i = 0; i < SHARES_MAX; i++) {
        struct database *each = server->databases[i];
        if (each && !each->users && !each->is_closing && (!unused++ || each->left_ms < oldest->left_ms))
            oldest = each;
    }
    struct database *closing = failed && !database->users ? database : unused > UNUSED_MAX ? oldest : NULL;
    if (closing)
        closing->is_closing = true;
    latch_unlock(&server->latch.latch);
    if (closing)
        (void)close_database(closing);
}

/* What the name leads to now, if that is in the server's folder. Otherwise all zero. */
static struct disk_facts find_folder(const struct node_server *server, const struct options *options)
{
    char path[2 * PATH_MAX];
    struct stat status;
    (void)snprintf(path, sizeof path, "%s/%s", server->folder_path, options->path);
    if ((options->networked && server->node_log) || stat(options->networked ? path : options->path, &status))
        return (struct disk_facts){0};
    return (struct disk_facts){.device = status.st_dev, .inode = status.st_ino};
}

/* Takes over the engine, and sets *is_new if it keeps it. It needs the server's latch. */
static int enter(struct node_server *server, struct engine *engine, struct database **entered, bool *is_new)
{
    uint32_t index = SHARES_MAX;
    for (uint32_t i = SHARES_MAX; i-- > 0;) {
        *entered = server->databases[i];
        if (*entered && (*entered)->engine == engine)
            return (*entered)->is_closing ? fail(BESS_BUSY, "\"%s\" is being closed", engine->name) : BESS_OK;
        index = *entered ? index : i;
    }
    if (index == SHARES_MAX)
        return fail(BESS_LIMIT, "the node server has %d databases open", SHARES_MAX);
    struct database *database = *entered = server->databases[index] = calloc(1, sizeof *database);
    if (!database)
        return fail_memory();
    *database = (struct database){.server = server, .engine = engine, .watcher = {tended}, .index = index};
    batch_init(&database->batch);
    database->folder = find_folder(server, &engine->options);
    list_init(&database->stuck);
    server->database_count++;
    if (*engine->options.key && key_checksum(engine->options.key, &database->key_checksum))
        database->key_checksum = engine->self.incarnation; /* nobody can show that */
    (void)fcntl(engine->cache.descriptor, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_SEAL);
    *is_new = true;
    return BESS_OK;
}

/* A folder's log is there only once the page server has made the folder. */
static int make_ready(const struct node_server *server, const struct options *options, bool create)
{
    if (server->node_log)
        return options->networked ? BESS_OK : embedded_recover(options->path);
    struct channel *channel = NULL;
    struct remote_link *remote = NULL;
    int rc = networked_connect(options, create, &channel, &remote);
    networked_disconnect(&channel, remote);
    return rc;
}

static bool has_name(const struct database *database, const struct options *options)
{
    const struct options *own = &database->engine->options;
    return !strcmp(own->path, options->path) && !strcmp(own->server.text, options->server.text);
}

/* A folder that no program has open may be removed or moved, and must then take no more commits. */
static struct database *use_if_open(struct node_server *server, const struct options *options)
{
    struct disk_facts folder = find_folder(server, options);
    struct database *found = NULL, *displaced = NULL;
    latch_lock(&server->latch.latch);
    for (uint32_t i = 0; i < SHARES_MAX; i++) {
        struct database *each = server->databases[i];
        if (!each || each->is_closing || !has_name(each, options))
            continue;
        if (each->folder.device == folder.device && each->folder.inode == folder.inode)
            found = each;
        else
            displaced = each;
    }
    if (found)
        found->users++;
    if (displaced) {
        displaced->users++;
        displaced->is_doubtful = true;
    }
    latch_unlock(&server->latch.latch);
    if (displaced)
        database_put(displaced);
    return found;
}

int database_open_or_use(struct node_server *server, const struct options *options, bool create,
                         struct database **database)
{
    for (;; system_clock()->sleep_ms(system_clock(), 1)) {
        *database = use_if_open(server, options);
        if (*database)
            return BESS_OK;
        struct engine *engine;
        int rc = make_ready(server, options, create);
        if (!rc)
            rc = engine_get(system_disk(), options, create ? BESS_CREATE : 0, &engine);
        if (rc)
            return rc;
        bool is_new = false;
        latch_lock(&server->latch.latch);
        struct failure outcome;
        if (!failure_keep(&outcome, enter(server, engine, database, &is_new)))
            (*database)->users++;
        latch_unlock(&server->latch.latch);
        if (is_new) {
            database_publish_lease(*database);
            tender_watch(engine, &(*database)->watcher);
        } else {
            (void)engine_put(engine);
        }
        if (outcome.status != BESS_BUSY)
            return failure_report(&outcome);
    }
}

int database_options(const struct node_server *server, const char *name, struct options *options)
{
    const struct node_server_options *given = server->options;
    options_init(options);
    options->cache_bytes = given->cache_bytes;
    options->log_bytes = given->log_bytes;
    options->flush_ms = UINT32_MAX; /* each program says how long its own commits may wait */
    if (server->node_log)
        memcpy(options->log, server->node_log->path, PATH_MAX);
    if (!name)
        return BESS_OK;
    char path[PATH_MAX - sizeof "/" NODE_LOG_NAME];
    struct stat status;
    if (!*name || *name == '.' || strchr(name, '/') ||
        snprintf(path, sizeof path, "%s/%s", server->folder_path, name) >= (int)sizeof path ||
        (lstat(path, &status) == 0 && S_ISLNK(status.st_mode)))
        return fail(BESS_DENIED, "\"%s\" does not name a folder within \"%s\"", name, given->folder);
    (void)snprintf(options->path, PATH_MAX, "%s", given->server ? name : path);
    if (!given->server)
        return BESS_OK;
    options->networked = true;
    options->server = *given->server;
    (void)snprintf(options->key, PATH_MAX, "%s", given->key ? given->key : "");
    (void)snprintf(options->log, PATH_MAX, "%s/" NODE_LOG_NAME, path);
    return BESS_OK;
}

static int fail_key(void)
{
    return fail(BESS_DENIED, "the node server has another key for that database than the program has");
}

static int choose_served(const struct node_server *server, const struct open_call *open,
                         struct options *options)
{
    if (!server->node_log)
        return fail(BESS_INVALID,
                    "this socket is for the databases in its folder; run \"bess node\" for others");
    int rc = database_options(server, NULL, options);
    if (!rc)
        rc = address_parse(open->server, strlen(open->server), &options->server);
    options->networked = true;
    memcpy(options->path, open->name, sizeof open->name);
    memcpy(options->key, open->key, sizeof open->key);
    uint64_t checksum = 0;
    if (!rc && *open->key && key_checksum(open->key, &checksum))
        return fail(BESS_DENIED, "the node server cannot read a key from \"%s\"", open->key);
    return rc || checksum == open->key_checksum ? rc : fail_key();
}

static int choose_owned(const struct node_server *server, const struct open_call *open,
                        struct options *options)
{
    if (!server->options->folder || open->device != server->folder.device ||
        open->inode != server->folder.inode)
        return fail(BESS_DENIED,
                    "the node server does not own the folder that holds \"%s\"; see its --own option",
                    open->name);
    return database_options(server, open->name, options);
}

int database_get(struct node_server *server, const struct open_call *open, uint64_t wait_ms,
                 struct database **database)
{
    struct options options;
    int rc = (*open->server ? choose_served : choose_owned)(server, open, &options);
    options.wait_ms = min64(max64(wait_ms, OPEN_WAIT_MIN_MS), OPEN_WAIT_MAX_MS);
    if (!rc)
        rc = database_open_or_use(server, &options, open->create, database);
    if (rc)
        return rc;
    if (*open->server && (*database)->key_checksum != open->key_checksum) {
        database_put(*database);
        return fail_key();
    }
    flusher_hasten(&(*database)->engine->node_log->flusher, open->flush_ms);
    return BESS_OK;
}

int database_close_all(struct node_server *server)
{
    bool failed = false;
    for (uint32_t i = 0; i < SHARES_MAX; i++)
        failed |= server->databases[i] && close_database(server->databases[i]);

    /* Nor is it a clean stop if the log has changes for one that could not be opened. */
    struct options options;
    failed |= server->node_log &&
              address_next_open(server->node_log, &(size_t){0}, &(uint64_t){0}, &options) != BESS_NOT_FOUND;
    return failed ? fail(BESS_UNAVAILABLE,
                         "a database could not be closed; keep the log, and start again with it")
                  : BESS_OK;
}
