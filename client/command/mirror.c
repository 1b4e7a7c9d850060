/* bess mirror. */
#include "client/command/command.h"

#include "client/engine/options.h"
#include "server/daemon/daemon.h"

#include <string.h>

#define MIRROR_PORT "7421"

enum { OPTION_LISTEN, OPTION_KEY, OPTION_MEMORY };
enum { MEMORY_BYTES = 1 << 30, MEMORY_BYTES_MIN = 256 << 10 };

static int run(const struct arguments *arguments)
{
    const char *listen = arguments->options[OPTION_LISTEN], *memory = arguments->options[OPTION_MEMORY];
    struct keeper_options limits = {.memory_bytes = MEMORY_BYTES};
    struct daemon_options options = {0};
    listen = listen ? listen : "127.0.0.1:" MIRROR_PORT;
    if (address_parse(listen, strlen(listen), &options.listen) ||
        (memory && size_parse("--memory", memory, MEMORY_BYTES_MIN, &limits.memory_bytes)))
        return command_misused(arguments->command);
    struct shared_key key;
    options.key = arguments->options[OPTION_KEY] ? &key : NULL;
    if ((options.key && key_read(arguments->options[OPTION_KEY], &key)) ||
        keeper_open(limits, &options.mirror))
        return command_failed();
    int rc = daemon_run(&options);
    if (!keeper_is_empty(options.mirror))
        daemon_say("the logs that this mirror held are gone from it");
    keeper_free(options.mirror);
    return rc == BESS_INVALID ? command_misused(arguments->command) : rc ? command_failed() : EXIT_OK;
}

const struct command mirror_command = {
    .name = "mirror",
    .operand = "",
    .operand_optional = true,
    .summary = "hold other nodes' logs in memory",
    .description = "Holds the logs of programs whose URIs have mirror=HOST:PORT, so that their commits wait "
                   "for no disk. It\n"
                   "prints \"listening on ADDRESS\" once it is ready, and stays in the foreground. It writes "
                   "no file: what\n"
                   "it holds ends with it.",
    .options =
        {
            [OPTION_LISTEN] = {"--listen", "HOST:PORT",
                               "where; 127.0.0.1:" MIRROR_PORT " by default, and port 0 picks one"},
            [OPTION_KEY] = {"--key", "FILE",
                            "require TLS with this key; needed for any address but loopback"},
            [OPTION_MEMORY] = {"--memory", "SIZE", "the most for all logs together; 1G by default"},
        },
    .run = run,
};
