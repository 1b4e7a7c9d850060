/* bess dump. */
#include "client/command/command.h"

#include "client/command/progress.h"
#include "client/dump/dump.h"

#include <signal.h>
#include <unistd.h>

static int run(const struct arguments *arguments)
{
    bess_db *db;
    int exit_status = command_open(arguments, BESS_READ_ONLY, &db);
    if (exit_status)
        return exit_status;
    (void)signal(SIGPIPE, SIG_IGN); /* so that the database is closed */
    progress_begin(isatty(STDOUT_FILENO) ? NULL
                                         : "dumping"); /* a line of progress would tear the dump's own */
    return command_close(db, dump_database(db, STDOUT_FILENO, progress_report));
}

const struct command dump_command = {
    .name = "dump",
    .operand = "URI",
    .summary = "write the whole database as JSON Lines",
    .description = "Writes types, files, objects, roots and indexes to standard output, as of one moment.\n"
                   "Whoever changes what it has read waits until it ends. \"bess load\" reads the result.",
    .run = run,
};
