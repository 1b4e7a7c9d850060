/* bess check. Findings are printed as they come, so there may be any number of them. */
#include "client/command/command.h"

#include "client/check/check.h"
#include "client/command/output.h"
#include "client/command/progress.h"

#include <inttypes.h>

enum { OPTION_STRICT, OPTION_JSON };

static const char *severity_of(const struct check_finding *finding)
{
    return finding->damage ? "damage" : "note";
}

static void print_finding(const struct check_finding *finding, void *unused)
{
    (void)unused;
    progress_end();
    printf("%s: page %u: ", severity_of(finding), finding->page);
    print_escaped(stdout, finding->text);
    putchar('\n');
}

static void print_finding_as_json(const struct check_finding *finding, void *arg)
{
    bool *any_before = arg;
    if (*any_before)
        putchar(',');
    *any_before = true;
    json_t *object = json_object();
    put(object, "severity", text_value(severity_of(finding)));
    put(object, "page", count_value(finding->page));
    put(object, "message", text_value(finding->text));
    print_json(object);
}

static json_t *totals_value(const struct check_totals *totals)
{
    json_t *object = json_object();
    put(object, "damage", count_value(totals->damage));
    put(object, "notes", count_value(totals->notes));
    put(object, "pages", count_value(totals->pages));
    put(object, "objects", count_value(totals->objects));
    put(object, "links", count_value(totals->links));
    put(object, "types", count_value(totals->types));
    put(object, "roots", count_value(totals->roots));
    put(object, "indexes", count_value(totals->indexes));
    put(object, "index_entries", count_value(totals->index_entries));
    put(object, "dangling_links", count_value(totals->dangling_links));
    put(object, "dangling_entries", count_value(totals->dangling_entries));
    put(object, "unreachable_objects", count_value(totals->unreachable_objects));
    return object;
}

static const char *verdict_of(int status)
{
    return status == BESS_OK ? "sound" : status == BESS_CORRUPT ? "damaged" : "unfinished";
}

static int check_as_json(bess_db *db, struct check_totals *totals)
{
    bool any_before = false;
    printf("{\"findings\":[");
    int rc = check_with_progress(db, print_finding_as_json, &any_before, progress_report, totals);
    progress_end();
    printf("],\"verdict\":\"%s\",\"totals\":", verdict_of(rc));
    print_json(totals_value(totals));
    printf("}\n");
    return rc;
}

static void print_count(uint64_t count, const char *one, const char *many, const char *after)
{
    printf("%" PRIu64 " %s%s", count, count == 1 ? one : many, after);
}

static int check_as_text(bess_db *db, struct check_totals *totals)
{
    int rc = check_with_progress(db, print_finding, NULL, progress_report, totals);
    progress_end();
    printf("%s: ", verdict_of(rc));
    print_count(totals->pages, "page", "pages", ", ");
    print_count(totals->objects, "object", "objects", ", ");
    print_count(totals->links, "link", "links", ", ");
    print_count(totals->roots, "root", "roots", ", ");
    print_count(totals->index_entries, "index entry", "index entries", "; ");
    print_count(totals->damage, "problem", "problems", ", ");
    print_count(totals->notes, "note", "notes", "\n");
    return rc;
}

static int run(const struct arguments *arguments)
{
    bess_db *db;
    int exit_status = command_open(arguments, BESS_READ_ONLY, &db);
    if (exit_status)
        return exit_status;
    progress_begin("checking");
    struct check_totals totals;
    int rc = arguments->options[OPTION_JSON] ? check_as_json(db, &totals) : check_as_text(db, &totals);
    if (!rc && totals.notes && arguments->options[OPTION_STRICT])
        rc = fail(BESS_INVALID, "\"%s\" has no damage, but --strict allows no notes", arguments->operand);
    return command_close(db, rc);
}

const struct command check_command = {
    .name = "check",
    .operand = "URI",
    .summary = "verify every page, object, link and index",
    .description =
        "Verifies checksums, buddy maps, slots, links, the catalog and indexes, and looks for leaks.\n"
        "Links to deleted objects, and objects that no root or index leads to, are only noted.\n"
        "A database that was not closed cleanly is recovered first.",
    .options = {[OPTION_STRICT] = {"--strict", NULL, "fail on notes too"},
                [OPTION_JSON] = {"--json", NULL, "print one JSON object"}},
    .run = run,
};
