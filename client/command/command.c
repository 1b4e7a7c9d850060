/* What the commands share: failing, and opening a database. */
#include "client/command/command.h"

#include "client/command/output.h"
#include "client/command/progress.h"
#include "client/engine/options.h"

#include <string.h>

static void begin_complaint(void)
{
    progress_end();
    output_flush();
    (void)fputs("bess: ", stderr);
    print_escaped(stderr, bess_errmsg());
}

int command_failed(void)
{
    begin_complaint();
    (void)fputc('\n', stderr);
    return EXIT_FAILED;
}

int command_misused(const struct command *command)
{
    begin_complaint();
    (void)fprintf(stderr, "; see \"bess %s%s--help\"\n", command ? command->name : "", command ? " " : "");
    return EXIT_USAGE;
}

int command_check_path(const struct command *command, const char *path)
{
    if (strncmp(path, "bess://", strlen("bess://")) != 0 && strncmp(path, "file:", strlen("file:")) != 0)
        return BESS_OK;
    return fail(BESS_INVALID, "%s needs the path of the database's folder, on the machine that has it",
                command->name);
}

int command_open(const struct arguments *arguments, unsigned flags, bess_db **db)
{
    struct options options;
    if (options_parse(arguments->operand, &options))
        return command_misused(arguments->command);
    return bess_open(arguments->operand, flags, db) ? command_failed() : EXIT_OK;
}

int command_close(bess_db *db, int status)
{
    progress_end();
    int exit_status = status ? command_failed() : EXIT_OK;
    return bess_close(db) ? command_failed() : exit_status;
}
