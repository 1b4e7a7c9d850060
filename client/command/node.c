/* bess node. The node server is in client/node_server/. */
#include "client/command/node.h"

#include "client/command/command.h"
#include "log/log.h"

#include <grp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>

enum { OPTION_LOG, OPTION_SOCKET, OPTION_OWN, OPTION_CACHE, OPTION_LOG_SIZE, OPTION_GROUP };
enum { CACHE_BYTES = 256 << 20, LOG_BYTES = 32 << 20 };

static int find_group(const char *name, gid_t *id)
{
    const struct group *group = getgrnam(name);
    char *end;
    unsigned long number = strtoul(name, &end, 10);
    if (!group && (*name < '0' || *name > '9' || *end || number >= NO_GROUP))
        return fail(BESS_INVALID, "there is no group \"%s\"", name);
    *id = group ? group->gr_gid : (gid_t)number;
    return BESS_OK;
}

int node_options_parse(const char *cache, const char *group, struct node_server_options *options)
{
    *options =
        (struct node_server_options){.group = NO_GROUP, .cache_bytes = CACHE_BYTES, .log_bytes = LOG_BYTES};
    int rc = cache ? size_parse("--cache", cache, CACHE_BYTES_MIN, &options->cache_bytes) : BESS_OK;
    return rc || !group ? rc : find_group(group, &options->group);
}

static int parse(const struct arguments *arguments, struct node_server_options *options)
{
    const char *const *given = arguments->options;
    int rc = node_options_parse(given[OPTION_CACHE], given[OPTION_GROUP], options);
    options->log = given[OPTION_LOG];
    options->socket = given[OPTION_SOCKET];
    options->folder = given[OPTION_OWN];
    if (!rc && (!options->log || !*options->log || !options->socket || !*options->socket ||
                (options->folder && !*options->folder)))
        rc = fail(BESS_INVALID, "node needs --log DIR and --socket PATH");
    if (!rc && given[OPTION_LOG_SIZE])
        rc = size_parse("--log-size", given[OPTION_LOG_SIZE], LOG_LIMIT_MIN, &options->log_bytes);
    return rc;
}

static int run(const struct arguments *arguments)
{
    struct node_server_options options;
    if (parse(arguments, &options))
        return command_misused(arguments->command);
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0)
        (void)setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit.rlim_max, limit.rlim_max});
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    (void)signal(SIGPIPE, SIG_IGN);

    struct node_server *server;
    if (node_server_start(&options, &server))
        return command_failed();
    printf("listening on %s\n", options.socket);
    (void)fflush(stdout);

    /* After a failed write only a restart helps, and whoever supervises the daemon should know. */
    while (sigtimedwait(&signals, NULL, &(struct timespec){.tv_sec = 1}) < 0 && !node_server_health(server))
        continue;
    struct failure failure;
    failure_keep(&failure, node_server_health(server));
    int rc = node_server_stop(server);
    return failure_report(&failure) || rc ? command_failed() : EXIT_OK;
}

const struct command node_command = {
    .name = "node",
    .operand = "",
    .operand_optional = true,
    .summary = "keep one cache and one log for the programs on this machine",
    .description = "Runs the node server. Programs attach by adding node=PATH to a URI. It prints "
                   "\"listening on PATH\"\n"
                   "once it is ready, stays in the foreground, and stops cleanly on SIGTERM.",
    .options =
        {
            [OPTION_LOG] = {"--log", "DIR", "the machine's log; needed"},
            [OPTION_SOCKET] = {"--socket", "PATH", "where programs attach; needed"},
            [OPTION_OWN] = {"--own", "DIR", "own each database DIR/NAME, so that opening its path attaches"},
            [OPTION_CACHE] = CACHE_OPTION,
            [OPTION_LOG_SIZE] = {"--log-size", "SIZE", "disk for the log under steady load; 32M by default"},
            [OPTION_GROUP] = GROUP_OPTION,
        },
    .run = run,
};
