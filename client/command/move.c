/* bess move. */
#include "client/command/command.h"

#include "client/command/progress.h"

enum { OPTION_FILE };

static int run(const struct arguments *arguments)
{
    const char *file = arguments->options[OPTION_FILE];
    bess_db *db;
    int exit_status = command_open(arguments, 0, &db);
    if (exit_status)
        return exit_status;
    progress_begin("moving");
    int rc = bess_file_move(db, file ? file : BESS_MAIN, arguments->second, progress_report, NULL);
    if (rc == INTERRUPTED)
        error_set("interrupted; the file is whole but may lie in both areas, and another run moves the rest");
    return command_close(db, rc);
}

const struct command move_command = {
    .name = "move",
    .operand = "URI",
    .second = "AREA",
    .summary = "move a file of objects to a storage area",
    .description =
        "Moves a file to the area AREA, where it also grows from then on. No reference changes, and other\n"
        "programs may go on meanwhile. The area \"" BESS_MAIN "\" is the database's folder. To add another,\n"
        "make areas/AREA within that a folder, or a link to one on any disk.",
    .options = {[OPTION_FILE] = {"--file", "NAME", "the file to move; by default \"" BESS_MAIN "\""}},
    .run = run,
};
