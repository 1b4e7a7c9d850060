/* bess backup, restore and repair. */
#include "client/command/command.h"

#include "client/api/backup.h"
#include "client/backup/repair.h"
#include "client/backup/restore.h"
#include "client/command/output.h"
#include "client/command/progress.h"

#include <inttypes.h>
#include <stdlib.h>
#include <time.h>

static int run_backup(const struct arguments *arguments)
{
    bess_db *db;
    int exit_status = command_open(arguments, BESS_READ_ONLY, &db);
    if (exit_status)
        return exit_status;
    struct backup_outcome outcome;
    progress_begin("backing up");
    int rc = handle_backup(db, system_disk(), arguments->second,
                           (struct progress_hook){progress_report, NULL}, &outcome);
    progress_end();
    if (!rc)
        printf("backup %u: stored %" PRIu64 " of %" PRIu64 " pages\n", outcome.number, outcome.pages_stored,
               outcome.pages);
    return command_close(db, rc);
}

const struct command backup_command = {
    .name = "backup",
    .operand = "URI",
    .second = "DIR",
    .summary = "copy a database, while others go on using it",
    .description =
        "Copies the database into DIR as of one moment, with every commit that was made before. If DIR has\n"
        "earlier backups, this one takes only the pages that differ, and needs their files.",
    .run = run_backup,
};

enum { OPTION_NUMBER };

static int parse_number(const char *text, uint32_t *number)
{
    char *end;
    unsigned long value = strtoul(text, &end, 10);
    *number = (uint32_t)value;
    return *text >= '0' && *text <= '9' && !*end && value && value <= BACKUPS_MAX
               ? BESS_OK
               : fail(BESS_INVALID, "--number needs the number of a backup, as in its file's name");
}

static void print_restored(const struct backup_label *label)
{
    char when[64] = "an unknown time";
    struct tm parts;
    if (gmtime_r(&(time_t){label->time}, &parts))
        (void)strftime(when, sizeof when, "%Y-%m-%d %H:%M:%S UTC", &parts);
    printf("restored backup %u, of %s\n", label->number, when);
}

static int with_backup(const struct arguments *arguments, const char *folder, const char *path,
                       int (*work)(struct backups *backups, const char *path))
{
    uint32_t number = 0;
    if (command_check_path(arguments->command, path) ||
        (arguments->options[OPTION_NUMBER] && parse_number(arguments->options[OPTION_NUMBER], &number)))
        return command_misused(arguments->command);
    struct backups backups;
    int rc = backups_open(&backups, system_disk(), folder, number);
    if (!rc)
        rc = work(&backups, path);
    backups_close(&backups);
    return rc ? command_failed() : EXIT_OK;
}

static int restore_and_tell(struct backups *backups, const char *path)
{
    progress_begin("restoring");
    int rc = restore(backups, path, (struct progress_hook){progress_report, NULL});
    progress_end();
    if (!rc)
        print_restored(&backups->label);
    return rc;
}

static int run_restore(const struct arguments *arguments)
{
    return with_backup(arguments, arguments->operand, arguments->second, restore_and_tell);
}

const struct command restore_command = {
    .name = "restore",
    .operand = "DIR",
    .second = "PATH",
    .summary = "make a database of a backup",
    .description =
        "Makes the last backup in DIR a database in the folder PATH, which must be new or empty. It has the\n"
        "id of the original, and takes its place: the logs of that one's nodes are of no use to it.",
    .options = {[OPTION_NUMBER] = {"--number", "N", "an earlier backup"}},
    .run = run_restore,
};

static int repair_and_tell(struct backups *backups, const char *path)
{
    enum { BATCH_EXTENTS = 16384 };
    struct repair_outcome outcome;
    progress_begin("repairing");
    int rc = repair(backups, path, BATCH_EXTENTS, (struct progress_hook){progress_report, NULL}, &outcome);
    progress_end();
    if (!rc && !outcome.pages && !outcome.files)
        puts("nothing was damaged");
    else if (!rc)
        printf("rebuilt %" PRIu64 " %s, and mended %u %s\n", outcome.pages,
               outcome.pages == 1 ? "page" : "pages", outcome.files, outcome.files == 1 ? "file" : "files");
    return rc;
}

static int run_repair(const struct arguments *arguments)
{
    return with_backup(arguments, arguments->second, arguments->operand, repair_and_tell);
}

const struct command repair_command = {
    .name = "repair",
    .operand = "PATH",
    .second = "DIR",
    .summary = "rebuild damaged pages and lost files from a backup and the archive",
    .description = "Rebuilds what is damaged or lost in the folder PATH, from the last backup in DIR, the "
                   "archive and the\n"
                   "server's log. Stop the server first. Its nodes may keep running, and replay the rest "
                   "when they rejoin.",
    .options = {[OPTION_NUMBER] = {"--number", "N", "an earlier backup"}},
    .run = run_repair,
};
