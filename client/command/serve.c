/* bess serve. The daemon is in server/daemon/; this gives it its folders. */
#include "client/command/command.h"

#include "client/command/node.h"
#include "client/command/stand_ins.h"
#include "client/engine/engine.h"
#include "server/daemon/daemon.h"

#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

enum { OPTION_LISTEN, OPTION_KEY, OPTION_LEASE, OPTION_CACHE, OPTION_GROUP };
enum {
    LEASE_MS = 3000,
    LEASE_MIN_MS = 100,
    LEASE_MAX_MS = 3600000,
    BUFFER_PAGES = 4096,
    LOG_BYTES = 128 << 20,
    JOURNAL_BYTES = 32 << 20,
};

/* The programs that open a database by its path attach to a node in this process. That is a node like any
 * other, and its log is the one in the database's folder, so the folder stays whole by itself. */
static struct {
    struct node_server_options options;
    struct address address;
    struct node_server *server;
    pthread_mutex_t mutex; /* for `server` */
    bool is_lacking;       /* it could not be started */
    int status;
} own = {.mutex = PTHREAD_MUTEX_INITIALIZER};

static void start_own_node(const struct daemon_options *options, const struct address *address)
{
    stand_ins_allow(address, own.options.key);
    own.address = *address;
    own.options.server = &own.address;
    own.options.folder = options->folder;
    own.is_lacking = node_server_start(&own.options, &own.server);
    if (own.is_lacking) {
        error_prefix("programs will not be able to attach by path");
        (void)command_failed();
    }
}

static void stop_own_node(const struct daemon_options *options)
{
    (void)options;
    stand_ins_stop();
    pthread_mutex_lock(&own.mutex);
    struct node_server *server = own.server;
    own.server = NULL;
    pthread_mutex_unlock(&own.mutex);
    own.status = server ? node_server_stop(server) : BESS_OK;
}

static void recover_own_log(const char *name)
{
    pthread_mutex_lock(&own.mutex);
    if (own.server)
        node_server_recover(own.server, name);
    pthread_mutex_unlock(&own.mutex);
}

static void close_served(struct served *served)
{
    if (served->lock)
        served->folder.disk->unlock(served->folder.disk, served->lock);
    file_close(&served->folder);
    *served = (struct served){0};
}

static int open_folder(const char *path, bool create, struct served *served)
{
    int rc = folder_find(system_disk(), path, create, &served->folder);
    if (!rc)
        rc = folder_claim(&served->folder, create, &served->lock);
    if (!rc)
        rc = server_open(&served->folder, DATA_NAME, (struct server_options){true, BUFFER_PAGES, LOG_BYTES},
                         &served->server);
    if (rc)
        close_served(served);
    return rc;
}

static int open_served(const struct daemon_options *options, const char *name, bool create,
                       struct served *served)
{
    char path[PATH_MAX];
    struct stat status;
    if (snprintf(path, sizeof path, "%s/%s", options->folder, name) >= (int)sizeof path)
        return fail(BESS_LIMIT, "the path of \"%s\" is too long", name);
    if (lstat(path, &status) == 0 && S_ISLNK(status.st_mode))
        return fail(BESS_DENIED, "\"%s\" is a symbolic link, which could lead outside the served folder",
                    name);
    int rc = open_folder(path, create, served);
    if (!rc && own.is_lacking && server_facts(served->server).absent_nodes) {
        /* A program may have crashed while it had the folder to itself. With a node, that is left to the
         * node: it may have the log open, and the replay may wait for others, who cannot join until this
         * returns. */
        server_free(served->server);
        close_served(served);
        if (embedded_recover(path))
            (void)command_failed();
        rc = open_folder(path, false, served);
    }
    if (rc)
        return rc;
    rc = keeper_open((struct keeper_options){&served->folder, JOURNAL_BYTES, 0, options->lease_ms},
                     &served->keeper);
    if (rc) {
        server_free(served->server);
        close_served(served);
    }
    if (!rc && folder_log_is_open(path))
        recover_own_log(name);
    return rc;
}

static int parse(const struct arguments *arguments, struct daemon_options *options)
{
    const char *listen = arguments->options[OPTION_LISTEN], *lease = arguments->options[OPTION_LEASE];
    uint64_t lease_ms = LEASE_MS;
    if (lease && (!duration_parse(lease, &lease_ms) || lease_ms < LEASE_MIN_MS || lease_ms > LEASE_MAX_MS))
        return fail(BESS_INVALID, "--lease needs a time from 100ms to 1h, such as 3s");
    options->lease_ms = (uint32_t)lease_ms;
    listen = listen ? listen : "127.0.0.1";
    int rc =
        node_options_parse(arguments->options[OPTION_CACHE], arguments->options[OPTION_GROUP], &own.options);
    own.options.key = arguments->options[OPTION_KEY];
    return rc ? rc : address_parse(listen, strlen(listen), &options->listen);
}

static int run(const struct arguments *arguments)
{
    struct daemon_options options = {.recover = stand_in_start,
                                     .open = open_served,
                                     .close = close_served,
                                     .folder = arguments->operand,
                                     .start = start_own_node,
                                     .stop = stop_own_node};
    if (parse(arguments, &options))
        return command_misused(arguments->command);
    struct shared_key key;
    struct file here = current_folder(system_disk()), folder = {0};
    options.key = arguments->options[OPTION_KEY] ? &key : NULL;
    int rc = options.key ? key_read(arguments->options[OPTION_KEY], &key) : BESS_OK;
    if (!rc)
        rc = folder_make(&folder, &here, options.folder);
    if (!rc)
        rc = folder_sync_parent(&folder);
    file_close(&folder);
    if (rc)
        return command_failed();
    rc = daemon_run(&options);
    if (!rc && own.status)
        rc = fail(own.status, "a database could not be closed; it will be recovered when it is next opened");
    return rc == BESS_INVALID ? command_misused(arguments->command) : rc ? command_failed() : EXIT_OK;
}

const struct command serve_command = {
    .name = "serve",
    .operand = "DIR",
    .summary = "serve the databases in a folder to other processes and machines",
    .description = "Serves each database DIR/NAME as bess://HOST:PORT/NAME. It prints \"listening on "
                   "ADDRESS\" once it is\n"
                   "ready, stays in the foreground, and stops cleanly on SIGTERM. Meanwhile a program that "
                   "opens the path\n"
                   "DIR/NAME attaches to it.",
    .options =
        {
            [OPTION_LISTEN] = {"--listen", "HOST:PORT",
                               "where; 127.0.0.1:" DEFAULT_PORT " by default, and port 0 picks one"},
            [OPTION_KEY] = {"--key", "FILE",
                            "require TLS with this key; needed for any address but loopback"},
            [OPTION_LEASE] = {"--lease", "TIME",
                              "how long a silent node keeps its shared locks; 3s by default"},
            [OPTION_CACHE] = CACHE_OPTION,
            [OPTION_GROUP] = GROUP_OPTION,
        },
    .run = run,
};
