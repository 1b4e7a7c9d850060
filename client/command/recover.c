/* bess recover. Opening is what recovers; this makes sure that it is the log that was meant. */
#include "client/command/command.h"

#include "client/command/nodes.h"
#include "client/command/output.h"
#include "client/engine/engine.h"

#include <inttypes.h>
#include <stdlib.h>

/* A log that is not there may be a typing mistake, and then success would mislead. */
static int check_nobody_is_absent(const struct options *options, uint64_t *absent)
{
    struct admin admin;
    json_t *facts = json_object(), *node;
    int rc = admin_open(&admin, options);
    if (!rc)
        rc = admin_gather_nodes(&admin, facts);
    admin_close(&admin);
    size_t i;
    json_array_foreach(json_object_get(facts, "nodes"), i, node)
    {
        bool holds = json_integer_value(json_object_get(node, "exclusive")) ||
                     json_integer_value(json_object_get(node, "fenced"));
        const char *log = json_string_value(json_object_get(node, "log"));
        if (options->mirror_count ? strncmp(log, MIRRORED_PLACE, strlen(MIRRORED_PLACE)) != 0
                                  : !strcmp(log, SERVER_PLACE_TEXT))
            continue;
        if (rc || !holds || strcmp(json_string_value(json_object_get(node, "state")), "absent") != 0)
            continue;
        const char *id = json_string_value(json_object_get(node, "id"));
        *absent = strtoull(id, NULL, 16);
        rc =
            fail(BESS_NOT_FOUND, "there is no log in \"%s\", and node %s is absent; its log was \"%s\" on %s",
                 options->mirror_count ? options->mirrors->text : options->log, id, log,
                 json_string_value(json_object_get(node, "host")));
    }
    json_decref(facts);
    return rc;
}

static int read_anchor(const struct options *options, struct anchor *anchor)
{
    struct file here = current_folder(system_disk()), database;
    if (options->networked)
        return anchor_peek(&here, options->log, anchor);
    int rc = file_open(&database, &here, options->path, DISK_FOLDER);
    if (!rc)
        rc = anchor_peek(&database, NODE_LOG_NAME, anchor);
    file_close(&database);
    return rc;
}

/* All the databases are opened before any is closed. A close may wait for another dead node's recovery, which
 * may be taking them in another order. */
struct recovery {
    struct anchor anchor; /* as the node left it */
    struct engine *engines[1 + SHARES_MAX];
    size_t count;
    int exit_status;
};

static void complain(struct recovery *recovery, const char *name)
{
    (void)fail_while(BESS_IO, "could not recover \"%s\"", name);
    recovery->exit_status = command_failed();
}

static void open_one(struct recovery *recovery, const struct options *options)
{
    char name[PATH_MAX];
    if (engine_get(system_disk(), options, 0, &recovery->engines[recovery->count]))
        complain(recovery, options_name(options, name));
    else
        recovery->count++;
}

static bool is_open(const struct recovery *recovery, uint64_t database)
{
    for (size_t i = 0; i < recovery->count; i++)
        if (recovery->engines[i]->database == database)
            return true;
    return false;
}

/* For its own database the URI counts, and not what the log has noted: the server may have moved. */
static void open_all(struct recovery *recovery, const struct options *named)
{
    struct node_log *node_log = NULL;
    if (*named->log && node_log_get(system_disk(), named->log, named->log_bytes, false, &node_log)) {
        recovery->exit_status = command_failed();
        return;
    }
    open_one(recovery, named);
    bool opened = recovery->count;
    char tried[PATH_MAX], name[PATH_MAX];
    options_name(named, tried);
    for (size_t place = 0; node_log;) {
        struct options options = *named;
        uint64_t database;
        int rc = address_next_open(node_log, &place, &database, &options);
        if (!database)
            break;
        if (is_open(recovery, database))
            continue;
        if (rc)
            recovery->exit_status = command_failed();
        else if (strcmp(options_name(&options, name), tried) != 0 || opened)
            open_one(recovery, &options);
    }
    node_log_put(node_log);
}

static bool had_changes(const struct anchor *anchor, uint64_t database)
{
    for (size_t i = 0; i < SHARES_MAX; i++)
        if (anchor->shares[i].database == database)
            return anchor->shares[i].start_lsn != 0;
    return false;
}

static void say_recovered(uint64_t node, const char *name)
{
    printf("recovered node 0x%016" PRIx64 " in \"", node);
    print_escaped(stdout, name);
    puts("\": its commits are in the database, and its locks are free");
}

/* Returns how many it has recovered. */
static size_t close_all(struct recovery *recovery)
{
    size_t recovered = 0;
    for (size_t i = 0; i < recovery->count; i++) {
        char name[PATH_MAX];
        memcpy(name, recovery->engines[i]->name, sizeof name);
        bool needed = had_changes(&recovery->anchor, recovery->engines[i]->database);
        if (engine_put(recovery->engines[i])) {
            complain(recovery, name);
        } else if (needed) {
            say_recovered(recovery->anchor.id, name);
            recovered++;
        }
    }
    return recovered;
}

static int await_handed(const struct keepers *keepers, uint64_t database, const struct numbers *handed)
{
    int exit_status = EXIT_OK;
    char name[PATH_MAX];
    for (size_t i = 0; i < handed->count; i++) {
        if (home_await_recovery(&keepers->parts, database, handed->items[i], system_clock()))
            exit_status = command_failed();
        else
            say_recovered(handed->items[i], options_name(&keepers->options, name));
    }
    return exit_status;
}

/* The server may already have an absent node's log, from an earlier taker or from the node itself. */
static int await_absent(const struct options *options, const struct keepers *keepers, uint64_t database)
{
    for (uint64_t awaited = 0, absent = 0;; awaited = absent) {
        int rc = check_nobody_is_absent(options, &absent);
        if (rc != BESS_NOT_FOUND || absent == awaited)
            return rc;
        rc = home_await_recovery(&keepers->parts, database, absent, system_clock());
        if (rc)
            return rc;
    }
}

/* The server does the work, once it has been handed the logs. */
static int recover_from_mirrors(const struct options *options)
{
    struct admin admin;
    struct keepers *keepers = NULL;
    struct numbers handed = {0}, spared = {0};
    int rc = admin_open(&admin, options);
    uint64_t database = rc ? 0 : admin.remote->database;
    admin_close(&admin);
    if (!rc)
        rc = keepers_open(options, database, &keepers);
    if (!rc)
        rc = home_hand_over(&keepers->parts, database, system_clock(), false, &handed, &spared);
    int exit_status = rc ? command_failed() : EXIT_OK;
    if (keepers && await_handed(keepers, database, &handed))
        exit_status = EXIT_FAILED;
    for (size_t i = 0; i < spared.count; i++)
        printf("left node 0x%016" PRIx64 " alone: it is connected, or its lease has yet to run out\n",
               spared.items[i]);
    if (!rc && !handed.count && !spared.count)
        rc = await_absent(options, keepers, database);
    if (!rc && !handed.count)
        puts("nothing to recover");
    keepers_close(keepers);
    numbers_free(&handed);
    numbers_free(&spared);
    return rc && exit_status == EXIT_OK ? command_failed() : exit_status;
}

static int run(const struct arguments *arguments)
{
    struct options options;
    int rc = options_parse(arguments->operand, &options);
    if (!rc && options.networked && !*options.log && !options.mirror_count)
        rc = fail(BESS_INVALID,
                  "the URI must name the dead node's log, with ?log=DIR or ?mirror=HOST:PORT; a log that "
                  "the server keeps needs no command");
    if (rc)
        return command_misused(arguments->command);
    if (options.mirror_count)
        return recover_from_mirrors(&options);

    struct recovery recovery = {.exit_status = EXIT_OK};
    if (read_anchor(&options, &recovery.anchor) != BESS_NOT_FOUND || !options.networked)
        open_all(&recovery, &options);
    else if (check_nobody_is_absent(&options, &(uint64_t){0}))
        return command_failed();
    if (!close_all(&recovery) && recovery.exit_status == EXIT_OK)
        puts("nothing to recover");
    return recovery.exit_status;
}

const struct command recover_command = {
    .name = "recover",
    .operand = "URI",
    .summary = "finish a dead node's work from its log, and free its locks",
    .description =
        "Rejoins for the node whose log the URI names, as bess://HOST:PORT/NAME?log=DIR, on any machine\n"
        "that has that log or a copy made since the node died. It recovers every database that the log has\n"
        "changes for, and fails if one is out of reach. If several nodes died together, recover them at the\n"
        "same time. With ?mirror=HOST:PORT it recovers every dead node whose log that mirror holds.",
    .run = run,
};
