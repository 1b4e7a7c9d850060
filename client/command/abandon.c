/* bess abandon: the last resort for a node whose log is gone for good. */
#include "client/command/command.h"

#include "client/command/nodes.h"

#include <inttypes.h>
#include <stdlib.h>

enum { OPTION_NODE, OPTION_YES };

static bool parse_id(const char *text, uint64_t *id)
{
    char *end;
    errno = 0;
    *id = strtoull(text, &end, 16);
    return !errno && *id && *text != '-' && !end[strspn(end, " \t\r\n")];
}

static int list_pages_at_risk(struct admin *admin, uint64_t node, uint64_t *total)
{
    wire_risk risk = {node, 0};
    wire_run each[WIRE_LIST_MAX];
    wire_runs results = {.runs = {WIRE_LIST_MAX, each}};
    while (results.runs.runs_len == WIRE_LIST_MAX) {
        int rc = admin_call(admin, WIRE_RISK, RPC_BODY(wire_risk, &risk), RPC_BODY(wire_runs, &results));
        if (rc)
            return rc;
        for (uint32_t i = 0; i < results.runs.runs_len; i++) {
            if (!*total)
                puts("pages at risk:");
            if (each[i].count == 1)
                printf("  %u\n", each[i].first);
            else
                printf("  %u to %u\n", each[i].first, each[i].first + each[i].count - 1);
            *total += each[i].count;
            risk.from_page = each[i].first + each[i].count;
        }
    }
    return BESS_OK;
}

static int confirm(uint64_t node)
{
    char line[64];
    uint64_t typed;
    printf("To go on, type the node's id: ");
    output_flush();
    if (fgets(line, sizeof line, stdin) && parse_id(line, &typed) && typed == node)
        return BESS_OK;
    return fail(BESS_DENIED, "that was not confirmed, so nothing has changed");
}

static int abandon(const struct options *options, uint64_t node, bool confirmed)
{
    struct admin admin;
    uint64_t total = 0;
    int rc = admin_open(&admin, options);
    if (!rc)
        rc = list_pages_at_risk(&admin, node, &total);
    admin_close(&admin); /* the server would not wait for a person */
    if (rc)
        return rc;
    printf("Node 0x%016" PRIx64 " may have changes to %" PRIu64
           " pages that are nowhere but in its log. Abandoning it\n"
           "loses those commits, may leave other transactions in part, and cannot be undone.\n",
           node, total);
    rc = confirmed ? BESS_OK : confirm(node);
    wire_status status;
    if (!rc)
        rc = admin_open(&admin, options);
    if (!rc)
        rc = admin_call(&admin, WIRE_ABANDON, RPC_BODY(uint64_t, &node), RPC_BODY(wire_status, &status));
    admin_close(&admin);
    if (!rc)
        puts("The node's locks are free. Now run \"bess check\".");
    return rc;
}

static int run(const struct arguments *arguments)
{
    struct options options;
    uint64_t node = 0;
    int rc = options_parse(arguments->operand, &options);
    if (!rc && !options.networked)
        rc = fail(BESS_INVALID, "abandon needs a bess:// URI; serve the folder first");
    if (!rc && (!arguments->options[OPTION_NODE] || !parse_id(arguments->options[OPTION_NODE], &node)))
        rc = fail(BESS_INVALID, "--node needs a node's id, as \"bess stat\" shows it");
    if (rc)
        return command_misused(arguments->command);
    return abandon(&options, node, arguments->options[OPTION_YES]) ? command_failed() : EXIT_OK;
}

const struct command abandon_command = {
    .name = "abandon",
    .operand = "URI",
    .summary = "free the locks of a node whose log is gone for good; loses commits",
    .description = "Lists the pages that an absent node may have changed, asks for confirmation, and makes "
                   "the server forget\n"
                   "the node. If its log still exists anywhere, use \"bess recover\" instead.",
    .options =
        {
            [OPTION_NODE] = {"--node", "ID", "the node, as \"bess stat\" shows it"},
            [OPTION_YES] = {"--yes", NULL, "do not ask"},
        },
    .run = run,
};
