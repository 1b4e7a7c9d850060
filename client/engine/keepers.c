#include "client/engine/keepers.h"

#include "bess/base/memory.h"
#include "client/engine/folder.h"
#include "client/remote/tcp_channel.h"
#include "recovery/doubts.h"

#include <stdio.h>

/* `database_name` is NULL for a mirror. */
static int make_link(const struct options *options, const struct address *address, const char *database_name,
                     uint64_t database, struct channel **channel, struct remote_keeper **remote)
{
    struct shared_key key;
    int rc = *options->key ? key_read(options->key, &key) : BESS_OK;
    if (!rc)
        rc = tcp_channel_for_calls(address, *options->key ? &key : NULL,
                                   database_name ? "page server" : "mirror", channel);
    explicit_bzero(&key, sizeof key);
    return rc ? rc : remote_keeper_new(*channel, address->text, database_name, database, remote);
}

static void free_link(struct channel **channel, struct remote_keeper *remote)
{
    remote_keeper_free(remote);
    struct channel *freed = *channel;
    *channel = NULL; /* first, for a fork may come at any time */
    if (freed)
        tcp_channel_free(freed);
}

static int open_disk(struct keepers *keepers)
{
    const char *path = keepers->options.log;
    struct file here = current_folder(system_disk());
    int rc = folder_make(&keepers->folder, &here, path);
    if (!rc)
        rc = folder_sync_parent(&keepers->folder);
    if (!rc)
        rc = folder_lock_log(&keepers->folder, &keepers->lock);
    if (!rc && anchor_is_open(&here, path))
        rc = fail(BESS_INVALID,
                  "the log \"%s\" has commits that were made with no mirror; run \"bess recover\" "
                  "without the mirror option first",
                  path);
    if (!rc)
        rc = local_keeper_open(&keepers->folder, keepers->options.log_bytes, &keepers->disk);
    keepers->parts.disk = rc ? NULL : &keepers->disk->link;
    return rc;
}

static void describe(struct keepers *keepers)
{
    const struct options *options = &keepers->options;
    char name[PATH_MAX];
    (void)snprintf(keepers->name, sizeof keepers->name, "the log of %.600s", options_name(options, name));
    size_t size = (size_t)snprintf(keepers->place, sizeof keepers->place, "%s",
                                   options->mirror_count ? MIRRORED_PLACE : SERVER_PLACE_TEXT);
    for (size_t i = 0; i < options->mirror_count && size < sizeof keepers->place; i++)
        size += (size_t)snprintf(keepers->place + size, sizeof keepers->place - size, "%s%s", i ? "," : "",
                                 options->mirrors[i].text);
    if (*options->log && size < sizeof keepers->place)
        (void)snprintf(keepers->place + size, sizeof keepers->place - size, "&log=%.700s", options->log);
}

int keepers_open(const struct options *given, uint64_t database, struct keepers **keepers)
{
    struct keepers *opened = memory_new(struct keepers);
    if (!opened)
        return fail_memory();
    opened->options = *given;
    const struct options *options = &opened->options;
    describe(opened);
    opened->parts = (struct home_parts){.mirror_count = options->mirror_count,
                                        .owner = system_disk()->random(system_disk()) | 1,
                                        .limit_bytes = options->log_bytes,
                                        .wait_ms = max64(options->wait_ms, FIRST_WAIT_MIN_MS),
                                        .name = opened->name,
                                        .address = options->server.text,
                                        .database_name = options->path};
    int rc = BESS_OK;
    for (size_t i = 0; !rc && i <= options->mirror_count; i++) {
        rc = make_link(options, i ? &options->mirrors[i - 1] : &options->server, i ? NULL : options->path,
                       database, &opened->channels[i], &opened->remotes[i]);
        if (!rc)
            *(i ? &opened->parts.mirrors[i - 1] : &opened->parts.server) = &opened->remotes[i]->link;
    }
    if (!rc && *options->log)
        rc = open_disk(opened);
    if (rc)
        keepers_close(opened);
    else
        *keepers = opened;
    return rc;
}

void keepers_close(struct keepers *keepers)
{
    if (!keepers)
        return;
    char present[MESSAGE_MAX];
    error_save(present);
    for (size_t i = 0; i <= MIRRORS_MAX; i++)
        free_link(&keepers->channels[i], keepers->remotes[i]);
    local_keeper_close(keepers->disk);
    if (keepers->lock)
        keepers->folder.disk->unlock(keepers->folder.disk, keepers->lock);
    file_close(&keepers->folder);
    memory_delete(keepers);
    error_restore(present);
}

void keepers_disown(struct keepers *keepers)
{
    for (size_t i = 0; keepers && i <= MIRRORS_MAX; i++)
        if (keepers->channels[i])
            tcp_channel_disown(keepers->channels[i]);
}

/* With this server's own key. */
static int ask_coordinator(const struct coordinator *coordinator, struct keep_call call,
                           struct keep_reply *reply, void *arg)
{
    struct keepers *keepers = arg;
    if (coordinator->database == keepers->remotes[0]->database)
        return keeper_call(keepers->parts.server, call, keepers->parts.wait_ms, reply);
    struct address address;
    struct channel *channel = NULL;
    struct remote_keeper *remote = NULL;
    int rc = address_parse(coordinator->address, strlen(coordinator->address), &address);
    if (!rc && strlen(coordinator->name) > WIRE_NAME_MAX)
        rc = fail(BESS_CORRUPT, "the name of the deciding database makes no sense");
    if (!rc)
        rc = make_link(&keepers->options, &address, coordinator->name, coordinator->database, &channel,
                       &remote);
    if (!rc)
        rc = keeper_call(&remote->link, call, keepers->parts.wait_ms, reply);
    free_link(&channel, remote);
    return rc;
}

int keepers_take_over(struct keepers *keepers, uint64_t database, uint64_t node, struct log **log)
{
    int rc = home_take_over(&keepers->parts, node, log);
    if (rc || !*log)
        return rc;
    rc = doubts_settle(*log, database, ask_coordinator, keepers);
    if (rc) {
        log_free(*log);
        *log = NULL;
    }
    return rc;
}
