/* bess recover. Opening is what recovers; this makes sure that it is the log that was meant. */
#include "client/command/command.h"

#include "client/command/nodes.h"

/* A log that is not there may be a typing mistake, and then success would mislead. */
static int check_nobody_is_absent(const struct options *options)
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
        if (!rc && holds && !strcmp(json_string_value(json_object_get(node, "state")), "absent"))
            rc = fail(BESS_NOT_FOUND,
                      "there is no log in \"%s\", and node %s is absent; its log was \"%s\" on %s",
                      options->log, json_string_value(json_object_get(node, "id")),
                      json_string_value(json_object_get(node, "log")),
                      json_string_value(json_object_get(node, "host")));
    }
    json_decref(facts);
    return rc;
}

static int read_anchor(const struct options *options, struct anchor *anchor)
{
    struct file here = current_folder(system_disk()), database = {0}, folder = {0};
    struct anchor_file file = {0};
    int rc = options->networked ? BESS_OK : file_open(&database, &here, options->path, DISK_FOLDER);
    if (!rc)
        rc = file_open(&folder, options->networked ? &here : &database,
                       options->networked ? options->log : NODE_LOG_NAME, DISK_FOLDER);
    if (!rc)
        rc = anchor_open(&file, &folder, false);
    *anchor = file.anchor;
    file_close(&file.file);
    file_close(&folder);
    file_close(&database);
    return rc;
}

static int run(const struct arguments *arguments)
{
    struct options options;
    int rc = options_parse(arguments->operand, &options);
    if (!rc && options.networked && !*options.log)
        rc = fail(BESS_INVALID, "the URI must name the dead node's log, with ?log=DIR");
    if (rc)
        return command_misused(arguments->command);

    struct anchor anchor;
    bool has_log = read_anchor(&options, &anchor) != BESS_NOT_FOUND;
    bess_db *db = NULL;
    rc = options.networked && !has_log ? check_nobody_is_absent(&options)
                                       : bess_open(arguments->operand, 0, &db);
    if (rc || bess_close(db))
        return command_failed();
    if (has_log && !anchor.closed)
        printf("recovered node 0x%016llx: its commits are in the database, and its locks are free\n",
               (unsigned long long)anchor.id);
    else
        puts("nothing to recover");
    return EXIT_OK;
}

const struct command recover_command = {
    .name = "recover",
    .operand = "URI",
    .summary = "finish a dead node's work from its log, and free its locks",
    .description = "Rejoins for the node whose log the URI names, as bess://HOST:PORT/NAME?log=DIR, on any "
                   "machine that has\n"
                   "that log or a copy made since the node died. If several nodes died together, recover "
                   "them at the same time.",
    .run = run,
};
