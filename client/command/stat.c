/* bess stat. The facts are gathered as JSON, and the text is made from that. */
#include "client/command/command.h"

#include "client/check/check.h"
#include "client/command/contended.h"
#include "client/command/facts.h"
#include "client/command/nodes.h"
#include "client/command/progress.h"
#include "client/handle.h"
#include "server/storage/areas.h"
#include "server/storage/records.h"

enum { OPTION_JSON };

struct contents {
    struct census census;
    json_t *types, *files, *roots, *indexes;
};

static void add_type(struct census *census, const char *name, uint32_t size, uint64_t objects, uint64_t bytes)
{
    json_t *row = add_row(CONTAINER_OF(census, struct contents, census)->types);
    put(row, "name", text_value(name));
    put(row, "size", count_value(size));
    put(row, "objects", count_value(objects));
    put(row, "bytes", count_value(bytes));
}

static void add_root(struct census *census, const char *name, const char *type)
{
    json_t *row = add_row(CONTAINER_OF(census, struct contents, census)->roots);
    put(row, "name", text_value(name));
    put(row, "type", text_value(type));
}

static void add_index(struct census *census, const char *name, uint64_t entries, uint32_t depth,
                      uint64_t pages)
{
    json_t *row = add_row(CONTAINER_OF(census, struct contents, census)->indexes);
    put(row, "name", text_value(name));
    put(row, "entries", count_value(entries));
    put(row, "depth", count_value(depth));
    put(row, "pages", count_value(pages));
}

static void add_file(struct census *census, const char *name, const char *area, uint64_t objects,
                     uint64_t extents)
{
    json_t *row = add_row(CONTAINER_OF(census, struct contents, census)->files);
    put(row, "name", text_value(name));
    put(row, "area", text_value(area));
    put(row, "objects", count_value(objects));
    put(row, "extents", count_value(extents));
}

static void forget(struct census *census)
{
    const struct contents *contents = CONTAINER_OF(census, struct contents, census);
    json_array_clear(contents->types);
    json_array_clear(contents->files);
    json_array_clear(contents->roots);
    json_array_clear(contents->indexes);
}

static int gather_contents(bess_db *db, json_t *facts)
{
    static const char *const kinds[] = {"free_pages",       "fixed_pages",     "slotted_pages",
                                        "data_pages",       "index_pages",     "forward_pages",
                                        "large_tree_pages", "large_data_pages"};
    struct contents contents = {{add_type, add_root, add_index, add_file, forget, progress_report},
                                json_array(),
                                json_array(),
                                json_array(),
                                json_array()};
    struct check_totals totals;
    progress_begin("counting");
    int rc = check_census(db, &contents.census, &totals);
    progress_end();
    put(facts, "pages", count_value(totals.pages));
    for (size_t kind = 0; kind < COUNT_OF(kinds); kind++)
        put(facts, kinds[kind], count_value(totals.pages_by_kind[kind]));
    put(facts, "free_bytes", count_value(totals.pages_by_kind[PAGE_FREE] * PAGE_BYTES));
    put(facts, "objects", count_value(totals.objects));
    put(facts, "object_bytes", count_value(totals.object_bytes));
    put(facts, "forwards", count_value(totals.forwards));
    put(facts, "large_objects", count_value(totals.large_objects));
    put(facts, "large_bytes", count_value(totals.large_bytes));
    put(facts, "types", contents.types);
    put(facts, "files", contents.files);
    put(facts, "roots", contents.roots);
    put(facts, "indexes", contents.indexes);
    return rc;
}

static int size_of(const struct file *folder, const char *name, uint64_t *size)
{
    struct file file;
    struct disk_facts facts = {0};
    int rc = file_open(&file, folder, name, 0);
    if (!rc)
        rc = file_describe(&file, &facts);
    file_close(&file);
    *size += facts.size - facts.hole_bytes;
    return rc;
}

struct log_files {
    struct file folder;
    uint64_t bytes;
};

static int add_log_file(const char *name, void *arg)
{
    struct log_files *files = arg;
    (void)size_of(&files->folder, name, &files->bytes); /* what cannot be opened is not the log's */
    return BESS_OK;
}

static int size_of_log(const struct file *database, const char *name, uint64_t *bytes)
{
    struct log_files files = {0};
    int rc = file_open(&files.folder, database, name, DISK_FOLDER);
    if (!rc)
        rc = folder_list(&files.folder, add_log_file, &files);
    *bytes = files.bytes;
    file_close(&files.folder);
    return rc;
}

static const char *const log_names[] = {NODE_LOG_NAME, SERVER_LOG_NAME};

/* Whatever goes wrong here, opening the database will meet it too, and has the better words for it. */
static bool needs_recovery(const char *uri)
{
    struct options options;
    struct file here = current_folder(system_disk()), folder;
    if (options_parse(uri, &options) || file_open(&folder, &here, options.path, DISK_FOLDER))
        return false;
    bool needed = false;
    for (size_t i = 0; i < COUNT_OF(log_names); i++)
        needed |= anchor_is_open(&folder, log_names[i]);
    file_close(&folder);
    return needed;
}

struct area_files {
    struct file folder;
    json_t *rows;
    uint64_t bytes;
};

static int add_area(const char *name, void *arg)
{
    struct area_files *areas = arg;
    char path[NAME_MAX + sizeof "/" ANNEX_FILE_NAME];
    uint64_t bytes = 0;
    (void)snprintf(path, sizeof path, "%s/" ANNEX_FILE_NAME, name);
    (void)size_of(&areas->folder, path, &bytes); /* an area with no extents has no file */
    json_t *row = add_row(areas->rows);
    put(row, "name", text_value(name));
    put(row, "bytes", count_value(bytes));
    areas->bytes += bytes;
    return BESS_OK;
}

static uint64_t gather_areas(const struct file *folder, json_t *facts)
{
    struct area_files areas = {.rows = json_array()};
    if (file_open(&areas.folder, folder, AREAS_NAME, DISK_FOLDER) == BESS_OK)
        (void)folder_list(&areas.folder, add_area, &areas);
    file_close(&areas.folder);
    put(facts, "areas", areas.rows);
    return areas.bytes;
}

static int gather_files(const struct file *folder, json_t *facts)
{
    uint64_t total = 0;
    int rc = size_of(folder, DATA_NAME, &total);
    put(facts, "data_file_bytes", count_value(total));
    total += gather_areas(folder, facts);
    json_t *logs = json_array();
    for (size_t i = 0; !rc && i < COUNT_OF(log_names); i++) {
        struct anchor anchor;
        uint64_t bytes = 0;
        rc = anchor_peek(folder, log_names[i], &anchor);
        if (!rc)
            rc = size_of_log(folder, log_names[i], &bytes);
        json_t *row = add_row(logs);
        put(row, "name", text_value(log_names[i]));
        put(row, "id", id_value(anchor.id));
        put(row, "epoch", count_value(anchor.epoch));
        put(row, "bytes", count_value(bytes));
        total += bytes;
    }
    put(facts, "disk_bytes", count_value(total));
    put(facts, "logs", logs);
    return rc;
}

/* It answers even while an absent node holds everything up. */
static int stat_served(const struct options *options, bool as_json)
{
    struct admin admin;
    json_t *facts = json_object();
    int rc = admin_open(&admin, options);
    if (!rc) {
        put(facts, "id", id_value(admin.remote->database));
        put(facts, "home", id_value(admin.remote->home));
        put(facts, "lease_ms", count_value(admin.remote->caller.lease_ms));
        rc = admin_gather_nodes(&admin, facts);
    }
    if (!rc)
        rc = admin_gather_contended(&admin, options, facts);
    admin_close(&admin);
    if (!rc)
        print_facts(facts, as_json);
    json_decref(facts);
    return rc ? command_failed() : EXIT_OK;
}

static int run(const struct arguments *arguments)
{
    struct options options;
    if (options_parse(arguments->operand, &options) == BESS_OK && options.networked)
        return stat_served(&options, arguments->options[OPTION_JSON]);
    bool recovered = needs_recovery(arguments->operand);
    bess_db *db;
    int exit_status = command_open(arguments, BESS_READ_ONLY, &db);
    if (exit_status)
        return exit_status;
    json_t *facts = json_object();
    put(facts, "format_version", count_value(DATA_FORMAT_VERSION));
    put(facts, "id", id_value(db->port->database));
    put(facts, "home", id_value(db->home));
    put(facts, "recovered", json_boolean(recovered && db->engine));
    struct file here = current_folder(system_disk()), folder;
    int rc = file_open(&folder, &here, options.path, DISK_FOLDER);
    if (!rc)
        rc = gather_files(&folder, facts);
    file_close(&folder);
    /* A folder that was being served may still be waiting for nodes, and its contents with it. */
    if (!rc && !(db->engine && gather_absent_nodes(db->engine->server, facts)))
        rc = gather_contents(db, facts);
    if (rc == BESS_CORRUPT) {
        error_set("%s; run \"bess check\"", bess_errmsg());
    } else if (!rc) {
        print_facts(facts, arguments->options[OPTION_JSON]);
    }
    json_decref(facts);
    return command_close(db, rc);
}

const struct command stat_command = {
    .name = "stat",
    .operand = "URI",
    .summary = "show sizes, types, roots, indexes and logs; or a server's nodes",
    .description =
        "Shows what a database holds and the room that it takes, without reading the objects' data.\n"
        "A database that was not closed cleanly is recovered first.\n"
        "For a bess:// URI it shows each node, its host and log, what it holds and whom it holds up;\n"
        "and the pages that nodes have contended for most, with the types on them.",
    .options = {[OPTION_JSON] = {"--json", NULL, "print one JSON object"}},
    .run = run,
};
