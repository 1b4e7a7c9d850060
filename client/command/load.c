/* bess load. */
#include "client/command/command.h"

#include "client/command/progress.h"
#include "client/dump/load.h"
#include "client/engine/folder.h"
#include "client/handle.h"
#include "server/storage/records.h"

#include <ftw.h>
#include <stdio.h>
#include <unistd.h>

/* So that a refusal need not wait for all the input. */
static int look_ahead(const char *uri, bool *absent)
{
    bess_db *db;
    int rc = bess_open(uri, BESS_READ_ONLY, &db);
    *absent = rc == BESS_NOT_FOUND;
    if (rc)
        return *absent ? EXIT_OK : command_failed();
    return command_close(db, load_expect_empty(db));
}

static int remove_one(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)status, (void)kind, (void)walk;
    return remove(path);
}

static void remove_logs(const char *folder)
{
    static const char *const names[] = {NODE_LOG_NAME, SERVER_LOG_NAME};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        char path[PATH_MAX + 16];
        (void)snprintf(path, sizeof path, "%s/%s", folder, names[i]);
        (void)nftw(path, remove_one, 4, FTW_DEPTH | FTW_PHYS);
    }
}

/* Takes back the creation of a database that this process has had to itself, and closes it. The data file
 * gets the name that it was built under, so at each step the folder is one where a creation may start again.
 */
static void remove_database(bess_db *db, const char *path, bool folder_too)
{
    struct file folder = {0};
    int rc = folder_find(system_disk(), path, false, &folder);
    if (!rc)
        rc = folder_rename(&folder, DATA_NAME, UNFINISHED_NAME);
    (void)bess_close(db);
    void *lock = NULL;
    if (!rc && !folder_lock(&folder, UNFINISHED_NAME, &lock)) {
        remove_logs(path);
        if (!folder_remove(&folder, UNFINISHED_NAME) && folder_too)
            (void)rmdir(path);
        system_disk()->unlock(system_disk(), lock);
    }
    file_close(&folder);
}

static int store(const struct arguments *arguments, const struct options *options, bool absent,
                 struct plan *plan)
{
    bool had_folder = access(options->path, F_OK) == 0;
    bess_db *db;
    if (bess_open(arguments->operand, BESS_CREATE, &db))
        return command_failed();

    /* Another program may have made it while the input was read. */
    bool own = absent && !options->networked && db->engine && load_expect_empty(db) == BESS_OK;
    int rc = load_plan(db, plan, progress_report);
    if (!rc || !own)
        return command_close(db, rc);
    int exit_status = command_failed();
    remove_database(db, options->path, !had_folder);
    return exit_status;
}

static int run(const struct arguments *arguments)
{
    struct options options;
    int rc = options_parse(arguments->operand, &options);
    if (!rc && isatty(STDIN_FILENO))
        rc = fail(BESS_INVALID, "load reads standard input, as in: bess load URI < FILE");
    if (rc)
        return command_misused(arguments->command);
    bool absent;
    int exit_status = look_ahead(arguments->operand, &absent);
    if (exit_status)
        return exit_status;
    struct plan *plan;
    progress_begin("reading");
    if (plan_read(STDIN_FILENO, progress_report, &plan))
        return command_failed();
    progress_begin("loading");
    exit_status = store(arguments, &options, absent, plan);
    plan_free(plan);
    return exit_status;
}

const struct command load_command = {
    .name = "load",
    .operand = "URI",
    .summary = "create a database from a dump",
    .description = "Reads what \"bess dump\" wrote from standard input, and stores all of it or nothing.\n"
                   "The database must be new or empty. Temporary files go to TMPDIR, or /var/tmp.",
    .run = run,
};
