/* bess log. It takes no lock and recovers nothing, so it shows a crashed database's log as it was left.
 *
 * A log is live from its start on. The segment files usually reach further back, and those records are shown
 * too: each segment begins with a frame, and each frame's checksum ties it to its log and its block. */
#include "client/command/command.h"

#include "client/command/records.h"
#include "client/engine/folder.h"
#include "log/keeper/keeper.h"
#include "server/storage/records.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>

enum { OPTION_SERVER, OPTION_PAGE, OPTION_TRANSACTION, OPTION_BYTES, OPTION_JSON };

/* Ends a scan early, without a failure. */
enum { STOP = 1 };

struct listing {
    struct log *log;
    struct record_filter filter;
    bool server, json;

    /* Of the part that is being scanned. */
    bool live;
    uint64_t records, shown;
};

static int parse_number(const struct arguments *arguments, int option, uint64_t limit, uint64_t *number)
{
    const char *text = arguments->options[option];
    if (!text)
        return BESS_OK;
    char *end;
    errno = 0;
    *number = strtoull(text, &end, strncmp(text, "0x", 2) ? 10 : 16);
    if (isdigit((unsigned char)*text) && !*end && !errno && *number <= limit)
        return BESS_OK;
    return fail(BESS_INVALID, "%s needs a number up to %#" PRIx64 ", in decimal or after 0x, not \"%s\"",
                arguments->command->options[option].name, limit, text);
}

static int parse_filter(const struct arguments *arguments, struct record_filter *filter)
{
    filter->by_page = arguments->options[OPTION_PAGE];
    filter->by_transaction = arguments->options[OPTION_TRANSACTION];
    filter->with_bytes = arguments->options[OPTION_BYTES];
    int rc = parse_number(arguments, OPTION_PAGE, UINT32_MAX, &filter->page);
    return rc ? rc : parse_number(arguments, OPTION_TRANSACTION, UINT64_MAX, &filter->transaction);
}

static int open_log(const char *path, bool server, struct log **log)
{
    const char *name = server ? SERVER_LOG_NAME : NODE_LOG_NAME;
    struct file here = current_folder(system_disk()), folder;
    int rc = file_open(&folder, &here, path, DISK_FOLDER);
    if (rc)
        return rc;
    rc = log_open(&here, path, LOG_INSPECT, 0, log);
    if (rc == BESS_NOT_FOUND)
        rc = log_open(&folder, name, LOG_INSPECT, 0, log);
    file_close(&folder);
    if (rc == BESS_NOT_FOUND)
        return fail(rc, "\"%s\" is no log, and has none in \"%s\"; name a database's folder or a log's", path,
                    name);
    return rc;
}

/* The first record of the oldest segment from which the files run without a gap to the log's start. */
static uint64_t oldest_lsn(const struct log *log)
{
    const struct numbers *bounds = &log->segments.bounds;
    uint64_t block = lsn_block(log_anchor(log)->start_lsn);
    for (size_t i = bounds->count; i > 0; i -= 2)
        if (bounds->items[i - 2] < block && bounds->items[i - 1] >= block)
            block = bounds->items[i - 2];
    return min64(lsn_at(block, sizeof(struct frame_head)), log_anchor(log)->start_lsn);
}

/* A log does not say whose it is, but any of its records does. */
static bool is_server_log(struct log *log, bool otherwise)
{
    struct log_record record;
    if (log_next(log, &(uint64_t){log_anchor(log)->start_lsn}, &record) &&
        log_next(log, &(uint64_t){oldest_lsn(log)}, &record))
        return otherwise;
    return record.kind >= SERVER_EXTENTS;
}

static void print_text_member(const char *key, const char *text)
{
    printf(" %s=", key);
    print_escaped(stdout, text);
}

static void print_members(json_t *object)
{
    for (void *at = json_object_iter(object); at; at = json_object_iter_next(object, at)) {
        const char *key = json_object_iter_key(at);
        json_t *value = json_object_iter_value(at);
        if (!strcmp(key, "lsn"))
            printf("%s", json_string_value(value));
        else if (!strcmp(key, "kind"))
            printf(" %s", json_string_value(value));
        else if (json_is_string(value))
            print_text_member(key, json_string_value(value));
        else if (json_is_integer(value))
            printf(" %s=%" JSON_INTEGER_FORMAT, key, json_integer_value(value));
        for (size_t i = 0; i < json_array_size(value); i++) {
            printf("\n   ");
            print_members(json_array_get(value, i));
        }
    }
}

/* Takes over `value`, which is NULL for a record that is filtered out. */
static int show(struct listing *listing, json_t *value)
{
    listing->records++;
    if (!value)
        return BESS_OK;
    if (listing->json) {
        put(value, "live", json_boolean(listing->live));
        print_json(value);
    } else {
        if (!listing->shown)
            puts(listing->live ? "# live records" : "# old records, which recovery no longer needs");
        print_members(value);
        json_decref(value);
    }
    putchar('\n');
    listing->shown++;
    return ferror(stdout) ? STOP : BESS_OK;
}

static bool is_past_part(const struct listing *listing, uint64_t lsn)
{
    return !listing->live && lsn >= log_anchor(listing->log)->start_lsn;
}

static int visit_node_record(const struct log_record *raw, void *arg)
{
    struct listing *listing = arg;
    struct record record;
    if (is_past_part(listing, raw->lsn))
        return STOP;
    if (!record_parse(raw, &record))
        return log_fail_record(listing->log, raw->lsn);
    json_t *value = node_record_value(&record, &listing->filter);
    const struct anchor *anchor = log_anchor(listing->log);
    if (value && anchor->shares[1].database && record.kind != RECORD_COMMIT)
        put(value, "share", count_value(record.share));
    return show(listing, value);
}

static int visit_server_record(const struct log_record *record, void *arg)
{
    struct listing *listing = arg;
    if (is_past_part(listing, record->lsn))
        return STOP;
    if (record->kind >= JOURNAL_KINDS_FIRST && record->kind <= JOURNAL_KINDS_LAST)
        return fail(BESS_INVALID, "\"%s\" is a journal of other nodes' logs, which cannot be listed",
                    listing->log->name);
    json_t *value;
    return server_record_value(record, &listing->filter, &value) ? show(listing, value)
                                                                 : log_fail_record(listing->log, record->lsn);
}

static int list_part(struct listing *listing, bool live)
{
    struct log *log = listing->log;
    listing->live = live;
    listing->records = listing->shown = 0;
    uint64_t lsn = live ? log_anchor(log)->start_lsn : oldest_lsn(log);
    int rc = log_scan(log, lsn, listing->server ? visit_server_record : visit_node_record, listing);
    if (rc && rc != STOP)
        return rc;
    if (!listing->json && listing->records && !listing->shown)
        printf("# no %s record matches, of %" PRIu64 "\n", live ? "live" : "old", listing->records);
    return BESS_OK;
}

static json_t *shares_value(const struct anchor *anchor)
{
    json_t *rows = json_array();
    for (size_t i = 0; i < SHARES_MAX && anchor->shares[i].database; i++) {
        json_t *row = add_row(rows);
        put(row, "share", count_value(i));
        put(row, "database", id_value(anchor->shares[i].database));
        put(row, "state", text_value(anchor->shares[i].start_lsn ? "open" : "closed"));
    }
    return rows;
}

static void print_heading(const struct listing *listing)
{
    const struct log *log = listing->log;
    const struct anchor *anchor = log_anchor(log);
    json_t *heading = json_object();
    put(heading, "kind", text_value(listing->server ? "server_log" : "node_log"));
    put(heading, "id", id_value(anchor->id));
    if (anchor->database)
        put(heading, "database", id_value(anchor->database));
    put(heading, "epoch", count_value(anchor->epoch));
    put(heading, "start", id_value(anchor->start_lsn));
    put(heading, "checkpoint", id_value(anchor->checkpoint_lsn));
    put(heading, "end", id_value(log_end(log)));
    put(heading, "closed", json_boolean(anchor->closed));
    if (!anchor->database)
        put(heading, "shares", shares_value(anchor));
    if (listing->json) {
        print_json(heading);
        putchar('\n');
        return;
    }
    putchar('#');
    print_members(heading);
    json_decref(heading);
    puts(anchor->closed ? "\n# closed cleanly" : "\n# not closed: it is in use, or awaits recovery");
}

/* Damage among the old records must not hide the live ones. */
static int list(struct listing *listing)
{
    print_heading(listing);
    struct failure old;
    failure_keep(&old, list_part(listing, false));
    int rc = list_part(listing, true);
    if (rc)
        return rc;
    if (!listing->json && !listing->records)
        puts(log_anchor(listing->log)->closed ? "# the live log is empty: every commit is in the data file"
                                              : "# the live log is empty");
    return old.status ? fail(old.status, "%s; recovery does not need that part", old.message) : BESS_OK;
}

static int settle_owner(struct listing *listing, bool server_asked)
{
    listing->server = is_server_log(listing->log, server_asked);
    if (server_asked && !listing->server)
        return fail(BESS_INVALID, "\"%s\" is a node's log, so --server does not apply",
                    listing->log->folder.path);
    if (listing->server && listing->filter.by_transaction)
        return fail(BESS_INVALID, "the page server knows no transactions, so --transaction does not apply");
    return BESS_OK;
}

static int run(const struct arguments *arguments)
{
    struct listing listing = {.json = arguments->options[OPTION_JSON]};
    bool server_asked = arguments->options[OPTION_SERVER];
    if (parse_filter(arguments, &listing.filter))
        return command_misused(arguments->command);
    if (open_log(arguments->operand, server_asked, &listing.log))
        return command_failed();
    int exit_status = settle_owner(&listing, server_asked) ? command_misused(arguments->command)
                      : list(&listing)                     ? command_failed()
                                                           : EXIT_OK;
    log_free(listing.log);
    return exit_status;
}

const struct command log_command = {
    .name = "log",
    .operand = "DIR",
    .summary = "list or search a log's records",
    .description =
        "Lists the records of the log in DIR, which is a database's folder or a log's: first the old\n"
        "ones that its files still hold, then the live ones. It changes nothing and does not recover.",
    .options = {[OPTION_SERVER] = {"--server", NULL, "the page server's log, not the node's"},
                [OPTION_PAGE] = {"--page", "N", "only the records that name this page"},
                [OPTION_TRANSACTION] = {"--transaction", "ID", "only the records of this transaction"},
                [OPTION_BYTES] = {"--bytes", NULL, "show the byte images, in hexadecimal"},
                [OPTION_JSON] = {"--json", NULL, "print one JSON object a line"}},
    .run = run,
};
