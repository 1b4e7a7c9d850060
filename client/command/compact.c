/* bess compact. */
#include "client/command/command.h"

#include "client/command/progress.h"

static int run(const struct arguments *arguments)
{
    bess_db *db;
    int exit_status = command_open(arguments, 0, &db);
    if (exit_status)
        return exit_status;
    progress_begin("compacting");
    int rc = bess_compact(db, progress_report, NULL);
    if (rc == INTERRUPTED)
        error_set("interrupted; what has been compacted stays so, and another run does the rest");
    return command_close(db, rc);
}

const struct command compact_command = {
    .name = "compact",
    .operand = "URI",
    .summary = "pack objects together, and give free space back",
    .description =
        "Moves the objects of sparse segments together, and gives free pages back to the file system.\n"
        "No reference changes. It works in short transactions, so other programs may go on meanwhile.",
    .run = run,
};
