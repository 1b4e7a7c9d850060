#include "client/attach/attach.h"

#include "bess/base/memory.h"
#include "bess/net/key.h"
#include "client/attach/state.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

/* Where a database's folder is, or would be. */
struct location {
    char parent[PATH_MAX];
    const char *name;
    struct stat status; /* of the parent */
    char whole[PATH_MAX];
};

static bool locate(const char *path, struct location *location)
{
    char *whole = location->whole;
    if (!realpath(path, whole))
        memcpy(whole, path, strlen(path) + 1);
    for (size_t length = strlen(whole); length > 1 && whole[length - 1] == '/'; length--)
        whole[length - 1] = '\0';
    const char *slash = strrchr(whole, '/');
    location->name = slash ? slash + 1 : whole;
    (void)snprintf(location->parent, PATH_MAX, "%.*s", slash ? (int)(slash - whole + 1) : 2,
                   slash ? whole : "./");
    return *location->name && *location->name != '.' && strlen(location->name) <= BESS_NAME_MAX &&
           stat(location->parent, &location->status) == 0;
}

static int describe(const struct options *options, const struct location *location, struct open_call *open)
{
    if (location) {
        open->device = location->status.st_dev;
        open->inode = location->status.st_ino;
        memcpy(open->name, location->name, strlen(location->name));
        return BESS_OK;
    }
    memcpy(open->server, options->server.text, sizeof open->server);
    memcpy(open->name, options->path, BESS_NAME_MAX);
    if (!*options->key)
        return BESS_OK;
    int rc = key_checksum(options->key, &open->key_checksum);
    if (!rc && !realpath(options->key, open->key))
        rc = fail(BESS_NOT_FOUND, "could not find the whole path of \"%s\"", options->key);
    return rc;
}

static int open_database(struct attached_port *attached, const struct open_call *open)
{
    int descriptors[PACKET_DESCRIPTORS_MAX] = {-1, -1};
    struct opened opened = {0};
    struct extras extras = {open, &opened, sizeof opened, descriptors, false, false};
    int rc = exchange(attached, (struct call){.kind = CALL_OPEN, .body_size = sizeof *open}, &extras);
    attached->cache.descriptor = descriptors[0];
    if (rc)
        return rc;
    struct port *port = &attached->port;
    port->database = opened.database;
    port->home = opened.home;
    port->cache_pages = opened.cache_pages;
    port->whole_pages = opened.whole_pages;
    if (opened.has_own_log)
        port->committer = port;
    attached->lease_index = opened.lease_index % SHARES_MAX;
    memcpy(attached->name, opened.name, sizeof opened.name - 1);
    if (descriptors[0] < 0)
        return fail(BESS_LIMIT, "could not get the node server's cache: too many open files");
    rc = region_place(&attached->cache.region, 0, page_offset(port->user->page_count));
    attached->cache.store.base = attached->cache.region.base;
    return rc;
}

/* Handles commit together only on one connection, and a node server may have two sockets. */
static struct node_connection *share_connection(const struct neighbours *neighbours,
                                                struct node_connection *fresh)
{
    for (size_t i = 0; i < neighbours->count; i++) {
        struct port *port = neighbours->ports[i];
        struct node_connection *other = port->apart ? attached_of(port)->connection : NULL;
        if (other && !other->failure.status && other->bulletin->id == fresh->bulletin->id) {
            connection_close(fresh);
            return other;
        }
    }
    return fresh;
}

/* `location` is NULL for a database that a page server has. */
static int attach(const char *socket, const uid_t *trusted, const struct options *options,
                  const struct location *location, unsigned flags, const struct neighbours *neighbours,
                  struct node_user *user, struct port **port)
{
    struct open_call open = {.flush_ms = options->flush_ms, .create = flags & BESS_CREATE};
    int rc = describe(options, location, &open);
    if (rc)
        return rc;
    struct attached_port *attached = memory_new(struct attached_port);
    if (!attached)
        return fail_memory();
    struct node_connection *connection;
    rc = connection_open(socket, trusted, options->wait_ms, &connection);
    if (rc) {
        memory_delete(attached);
        return rc;
    }
    attached->connection = connection = share_connection(neighbours, connection);
    attached->handle = lowest_bit(~(uint64_t)connection->handles);
    connection->handles |= 1U << attached->handle;
    attached->port = (struct port){
        .calls = &attached_calls,
        .user = user,
        .name = attached->name,
        .cache = &attached->cache,
        .committer = connection,
        .inherited = &connection->inherited,
        .apart = true,
    };
    user->wait_ms = options->wait_ms;
    struct failure cause;
    if (failure_keep(&cause, open_database(attached, &open)))
        (void)attached_calls.close(&attached->port);
    else
        *port = &attached->port;
    return failure_report(&cause);
}

int attach_to_node(const struct options *options, unsigned flags, const struct neighbours *neighbours,
                   struct node_user *user, struct port **port)
{
    struct location location;
    if (!options->networked && !locate(options->path, &location))
        return fail(BESS_NOT_FOUND, "\"%s\" is not in a folder that a node server could own", options->path);
    return attach(options->node, NULL, options, options->networked ? NULL : &location, flags, neighbours,
                  user, port);
}

/* Anyone could leave a socket in a folder such as /tmp, so its owner must be one whom the program trusts
 * anyway. */
int attach_to_owner(const struct options *options, unsigned flags, const struct neighbours *neighbours,
                    struct node_user *user, struct port **port)
{
    struct location location;
    char socket[PATH_MAX];
    struct stat status;
    if (!locate(options->path, &location) ||
        snprintf(socket, sizeof socket, "%s" OWNER_SOCKET_NAME, location.parent) >= (int)sizeof socket ||
        lstat(socket, &status) || !S_ISSOCK(status.st_mode))
        return ATTACH_NO_OWNER;
    return attach(socket, &location.status.st_uid, options, &location, flags, neighbours, user, port);
}
