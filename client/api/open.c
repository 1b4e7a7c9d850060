/* The public calls on a handle as a whole. */
#include "client/api/open.h"

#include "bess/base/memory.h"
#include "client/api/attempt.h"
#include "client/attach/attach.h"
#include "client/map/pages.h"
#include "client/object/large.h"
#include "client/object/types.h"

#include <stdio.h>
#include <stdlib.h>

static void leave_group(bess_db *db)
{
    struct group *group = db->group;
    size_t kept = 0;
    for (size_t i = 0; group && i < group->count; i++)
        if (group->members[i] != db)
            group->members[kept++] = group->members[i];
    if (kept)
        group->count = kept;
    else
        memory_delete(group);
}

static void free_text(char *text)
{
    memory_free(text, text ? strlen(text) + 1 : 0);
}

/* The port goes last, and its message is the one that stays. */
static int free_handle(bess_db *db)
{
    struct port *port = db->port;
    signals_unwatch(db);
    if (port)
        pages_close(db);
    types_forget(db);
    map_free(&db->claims, 0);
    named_free_all(db);
    large_buffer_free(db);
    leave_group(db);
    free_text(db->log);
    free_text(db->node);
    int rc = port ? port->calls->close(port) : BESS_OK;
    memory_delete(db);
    return rc;
}

static int check_flags(const char *function, unsigned flags)
{
    if (flags & ~(unsigned)(BESS_CREATE | BESS_READ_ONLY | BESS_LAZY | BESS_NO_RESTORE))
        return fail(BESS_INVALID,
                    "%s takes no flags but BESS_CREATE, BESS_READ_ONLY, BESS_LAZY and BESS_NO_RESTORE",
                    function);
    if (flags & BESS_CREATE && flags & BESS_READ_ONLY)
        return fail(BESS_INVALID, "BESS_CREATE and BESS_READ_ONLY cannot go together");
    return BESS_OK;
}

/* Whole, for the program may change its working folder. */
static int keep_path(const char *path, char **kept)
{
    char whole[PATH_MAX];
    if (!*path)
        return BESS_OK;
    path = realpath(path, whole) ? whole : path;
    *kept = memory_alloc(strlen(path) + 1);
    if (!*kept)
        return fail_memory();
    memcpy(*kept, path, strlen(path) + 1);
    return BESS_OK;
}

/* A daemon that owns the folder comes first. If it has gone, or cannot have the database, the folder's lock
 * decides. */
static int open_port(struct disk *disk, const struct options *options, unsigned flags, bess_db *db)
{
    struct neighbours neighbours = {.count = 0};
    each_member (member, db->group)
        neighbours.ports[neighbours.count++] = member->port;
    if (*options->node)
        return attach_to_node(options, flags, &neighbours, &db->user, &db->port);
    int rc = options->networked || disk != system_disk()
                 ? ATTACH_NO_OWNER
                 : attach_to_owner(options, flags, &neighbours, &db->user, &db->port);
    if (rc != ATTACH_NO_OWNER && rc != BESS_UNAVAILABLE && rc != BESS_DENIED && rc != BESS_BUSY)
        return rc;
    struct failure refusal;
    failure_keep(&refusal, rc);
    rc = direct_port_open(disk, options, flags, &db->user, &db->port, &db->engine);
    return rc == BESS_BUSY && refusal.status == BESS_DENIED ? failure_report(&refusal) : rc;
}

static int check_newcomer(const bess_db *db)
{
    each_member (member, db->group)
        if (member->port->database == db->port->database)
            return fail(BESS_INVALID, "\"%s\" is attached already, as \"%s\"", db->port->name,
                        member->port->name);
    return BESS_OK;
}

/* `group` may be NULL. */
static int start(struct disk *disk, const struct options *options, unsigned flags, struct group *group,
                 bess_db **db)
{
    bess_db *opened = memory_new(bess_db);
    if (!opened)
        return fail_memory();
    opened->group = group ? group : memory_new(struct group);
    opened->flags = flags;
    opened->verify = options->verify;
    opened->user.demotes = options->read_callback;
    opened->wait_ms = options->wait_ms;
    int rc = opened->group ? open_port(disk, options, flags, opened) : fail_memory();
    if (!rc)
        rc = pages_open(opened, options->copies);
    if (!rc)
        rc = check_newcomer(opened);
    if (!rc)
        rc = keep_path(options->log, &opened->log);
    if (!rc)
        rc = keep_path(options->node, &opened->node);
    if (!rc)
        rc = signals_watch(opened);
    if (rc) {
        struct failure cause;
        failure_keep(&cause, rc);
        (void)free_handle(opened);
        return failure_report(&cause);
    }
    *db = opened->group->members[opened->group->count++] = opened;
    return BESS_OK;
}

int handle_start(struct disk *disk, const struct options *options, unsigned flags, bess_db **db)
{
    return start(disk, options, flags, NULL, db);
}

static int parse(const char *function, const char *uri, unsigned flags, bess_db **db, struct options *options)
{
    if (db)
        *db = NULL;
    if (!db || !uri)
        return fail(BESS_INVALID, "%s needs a path and a place for the handle", function);
    int rc = check_flags(function, flags);
    if (!rc)
        rc = options_parse(uri, options);
    options->stays_away = true;
    return rc;
}

int handle_open(struct disk *disk, const char *uri, unsigned flags, bess_db **db)
{
    struct options options;
    int rc = parse("bess_open", uri, flags, db, &options);
    return rc ? rc : handle_start(disk, &options, flags, db);
}

int bess_open(const char *uri, unsigned flags, bess_db **db)
{
    return handle_open(system_disk(), uri, flags, db);
}

int bess_close(bess_db *db)
{
    if (!db || handle_inherited(db)) /* a forked child has nothing to close, and must not try */
        return BESS_OK;
    if (db->attempt)
        return fail(BESS_INVALID, "cannot close a handle during one of its transactions");
    return free_handle(db);
}

static int check_handle(const bess_db *db, const char *function)
{
    if (db && !handle_inherited(db))
        return BESS_OK;
    return fail(BESS_INVALID, "%s needs a handle that this process opened", function);
}

int check_idle_handle(const bess_db *db, const char *function)
{
    int rc = check_handle(db, function);
    return rc || !db->attempt ? rc : fail(BESS_INVALID, "cannot call %s during a transaction", function);
}

/* A mirrored log serves one database, so the other gets the mirrors without the folder. */
static void inherit_log(const bess_db *db, struct options *options)
{
    const struct options *own = db->engine ? &db->engine->options : NULL;
    if (own && own->mirror_count) {
        memcpy(options->mirrors, own->mirrors, sizeof own->mirrors);
        options->mirror_count = own->mirror_count;
        return;
    }
    (void)snprintf(options->log, sizeof options->log, "%s", db->log ? db->log : "");
    (void)snprintf(options->node, sizeof options->node, "%s", db->node ? db->node : "");
}

int bess_attach(bess_db *db, const char *uri, unsigned flags, bess_db **other)
{
    struct options options;
    int rc = parse(__func__, uri, flags, other, &options);
    if (!rc)
        rc = check_handle(db, __func__);
    if (rc)
        return rc;
    if (db->attempt)
        return fail(BESS_INVALID, "cannot attach a database during a transaction");
    if (db->group->count == GROUP_MAX)
        return fail(BESS_LIMIT, "no more than %d databases can be attached to each other", GROUP_MAX);
    if (options.networked && !*options.log && !*options.node && !options.mirror_count)
        inherit_log(db, &options);
    return start(system_disk(), &options, flags, db->group, other);
}

int bess_flush(bess_db *db)
{
    int rc = check_handle(db, __func__);
    if (rc)
        return rc;
    each_member (member, db->group)
        if (!rc)
            rc = member->port->calls->flush(member->port);
    return rc;
}

int bess_truncate(bess_db *db)
{
    int rc = check_idle_handle(db, __func__);
    if (rc)
        return rc;
    each_member (member, db->group)
        if (!rc)
            rc = member->port->calls->truncate(member->port);
    return rc;
}

int bess_counter(bess_db *db, const char *name, uint64_t *value)
{
    static const char *const own_names[] = {"relocated", "in_place", "node_server",       "faults",
                                            "protects",  "compares", "saved_within_bytes"};
    enum { OWN = COUNT_OF(own_names) };
    int rc = check_handle(db, __func__);
    if (rc || !name || !value)
        return rc ? rc : fail(BESS_INVALID, "bess_counter needs a name and a place for the value");
    size_t index = 0;
    while (index < OWN + PORT_COUNTERS &&
           strcmp(name, index < OWN ? own_names[index] : port_counter_names[index - OWN]) != 0)
        index++;
    if (index == OWN + PORT_COUNTERS) {
        error_set("there is no counter \"%.100s\"; the counters are", name);
        for (size_t i = 0; i < index; i++)
            error_set("%s%s %s", bess_errmsg(), i ? "," : "",
                      i < OWN ? own_names[i] : port_counter_names[i - OWN]);
        return BESS_NOT_FOUND;
    }
    uint64_t values[OWN + PORT_COUNTERS] = {
        db->shift != 0, db->user.in_place, db->port->apart,       db->faults,
        db->protects,   db->compares,      db->saved_within_bytes};
    rc = index < OWN ? BESS_OK : db->port->calls->count(db->port, values + OWN);
    *value = values[index];
    return rc;
}
