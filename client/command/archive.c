/* bess archive. It takes no lock, so the database may be open. */
#include "client/command/command.h"

#include "client/backup/backups.h"
#include "client/command/output.h"
#include "client/engine/folder.h"
#include "server/storage/archive.h"

#include <inttypes.h>
#include <limits.h>
#include <unistd.h>

enum { OPTION_TO, OPTION_OFF, OPTION_PRUNE };

struct target {
    struct file folder;
    struct anchor anchor; /* of the server's log */
};

static int open_target(struct target *target, const char *path)
{
    int rc = folder_find(system_disk(), path, false, &target->folder);
    if (rc)
        return rc;
    rc = anchor_peek(&target->folder, SERVER_LOG_NAME, &target->anchor);
    return rc == BESS_NOT_FOUND ? fail(rc, "there is no database in \"%s\"", path) : rc;
}

/* Whoever opens the database will have another working folder. */
static int choose(const struct target *target, const char *path)
{
    char here[PATH_MAX] = "", whole[2 * PATH_MAX];
    if (*path != '/' && !getcwd(here, sizeof here))
        return fail_errno(errno, "could not find the working folder");
    (void)snprintf(whole, sizeof whole, "%s%s%s", here, *here ? "/" : "", path);
    int rc = archive_choose(&target->folder, &target->anchor, whole);
    if (!rc)
        puts("The log is archived from now on. For a repair, take a backup next.");
    return rc;
}

static int prune(const struct archive *archive, const char *path)
{
    struct backups backups;
    uint64_t count;
    int rc = backups_open(&backups, system_disk(), path, 0);
    if (!rc && (backups.label.database != archive->database || backups.label.log != archive->log))
        rc = fail(BESS_INVALID, "the last backup in \"%s\" is of another database, or from before a restore",
                  path);
    if (!rc)
        rc = archive_prune(archive, backups.label.log_block, &count);
    if (!rc)
        printf("removed %" PRIu64 " %s from before backup %u\n", count, count == 1 ? "file" : "files",
               backups.label.number);
    backups_close(&backups);
    return rc;
}

static int report(const struct target *target, const struct archive *archive)
{
    uint64_t first = ARCHIVE_START, end = lsn_block(target->anchor.start_lsn);
    int rc = archive_scan(archive, &first, end, NULL, NULL);
    if (rc)
        return rc;
    print_escaped(stdout, archive->folder.path);
    printf(" has the log from block %012" PRIx64 " to %012" PRIx64 "\n", first, end);
    uint64_t owed = lsn_block(target->anchor.checkpoint_lsn) - end;
    return owed ? fail(BESS_UNAVAILABLE,
                       "archiving has failed, so the server's log is keeping %" PRIu64
                       " KiB for its next checkpoint; see that \"%s\" has room and may be written",
                       owed * BLOCK_BYTES >> 10, archive->folder.path)
                : BESS_OK;
}

static int act(const struct target *target, const char *const *options)
{
    if (options[OPTION_TO])
        return choose(target, options[OPTION_TO]);
    if (options[OPTION_OFF])
        return archive_choose(&target->folder, &target->anchor, NULL);
    struct archive archive;
    int rc = archive_open(&archive, &target->folder, &target->anchor);
    if (!rc)
        rc = options[OPTION_PRUNE] ? prune(&archive, options[OPTION_PRUNE]) : report(target, &archive);
    file_close(&archive.folder);
    return rc;
}

static int run(const struct arguments *arguments)
{
    const char *const *options = arguments->options;
    int rc = command_check_path(arguments->command, arguments->operand);
    if (!rc && !!options[OPTION_TO] + !!options[OPTION_OFF] + !!options[OPTION_PRUNE] > 1)
        rc = fail(BESS_INVALID, "archive takes one of --to, --off and --prune");
    if (!rc && options[OPTION_TO] && !*options[OPTION_TO])
        rc = fail(BESS_INVALID, "--to needs a folder");
    if (rc)
        return command_misused(arguments->command);
    struct target target = {0};
    rc = open_target(&target, arguments->operand);
    if (!rc)
        rc = act(&target, options);
    file_close(&target.folder);
    return rc ? command_failed() : EXIT_OK;
}

const struct command archive_command = {
    .name = "archive",
    .operand = "PATH",
    .summary = "keep the server's log, so that damage can be repaired",
    .description =
        "Has the log of the database in the folder PATH archived, by whoever opens or serves it. Without an\n"
        "option, says what the archive has, and fails if it is missing, behind, or has a gap.",
    .options =
        {
            [OPTION_TO] = {"--to", "DIR", "archive there from now on; best on another disk"},
            [OPTION_OFF] = {"--off", NULL, "stop archiving"},
            [OPTION_PRUNE] = {"--prune", "DIR", "remove what the last backup in DIR does not need"},
        },
    .run = run,
};
