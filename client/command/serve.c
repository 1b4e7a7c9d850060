/* bess serve. The daemon is in server/daemon/; this gives it its folders. */
#include "client/command/command.h"

#include "client/engine/folder.h"
#include "client/engine/options.h"
#include "server/daemon/daemon.h"

#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

enum { OPTION_LISTEN, OPTION_KEY, OPTION_LEASE };
enum {
    LEASE_MS = 3000,
    LEASE_MIN_MS = 100,
    LEASE_MAX_MS = 3600000,
    BUFFER_PAGES = 4096,
    LOG_BYTES = 128 << 20
};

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
    /* It starts with "./" or "/", so that bess_open cannot take it for a URI. */
    char path[PATH_MAX];
    struct stat status;
    if (snprintf(path, sizeof path, "%s%s/%s", *options->folder == '/' ? "" : "./", options->folder, name) >=
        (int)sizeof path)
        return fail(BESS_LIMIT, "the path of \"%s\" is too long", name);
    if (lstat(path, &status) == 0 && S_ISLNK(status.st_mode))
        return fail(BESS_DENIED, "\"%s\" is a symbolic link, which could lead outside the served folder",
                    name);
    int rc = open_folder(path, create, served);
    if (rc || !server_facts(served->server).absent_nodes)
        return rc;

    /* A program crashed while it had the folder open, and left its log there. If that cannot be recovered
     * now, its node is absent like any other. */
    server_free(served->server);
    close_served(served);
    bess_db *db;
    if (bess_open(path, 0, &db) || bess_close(db))
        (void)command_failed();
    return open_folder(path, false, served);
}

static int parse(const struct arguments *arguments, struct daemon_options *options)
{
    const char *listen = arguments->options[OPTION_LISTEN], *lease = arguments->options[OPTION_LEASE];
    uint64_t lease_ms = LEASE_MS;
    if (lease && (!duration_parse(lease, &lease_ms) || lease_ms < LEASE_MIN_MS || lease_ms > LEASE_MAX_MS))
        return fail(BESS_INVALID, "--lease needs a time from 100ms to 1h, such as 3s");
    options->lease_ms = (uint32_t)lease_ms;
    listen = listen ? listen : "127.0.0.1";
    return address_parse(listen, strlen(listen), &options->listen);
}

static int run(const struct arguments *arguments)
{
    struct daemon_options options = {
        .open = open_served, .close = close_served, .folder = arguments->operand};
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
    return rc == BESS_INVALID ? command_misused(arguments->command) : rc ? command_failed() : EXIT_OK;
}

const struct command serve_command = {
    .name = "serve",
    .operand = "DIR",
    .summary = "serve the databases in a folder to other processes and machines",
    .description = "Serves each database DIR/NAME as bess://HOST:PORT/NAME. It prints \"listening on "
                   "ADDRESS\" once it is\n"
                   "ready, stays in the foreground, and stops cleanly on SIGTERM.",
    .options =
        {
            [OPTION_LISTEN] = {"--listen", "HOST:PORT",
                               "where; 127.0.0.1:" DEFAULT_PORT " by default, and port 0 picks one"},
            [OPTION_KEY] = {"--key", "FILE",
                            "require TLS with this key; needed for any address but loopback"},
            [OPTION_LEASE] = {"--lease", "TIME",
                              "how long a silent node keeps its shared locks; 3s by default"},
        },
    .run = run,
};
