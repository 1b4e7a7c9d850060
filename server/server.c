/* Creating, opening and closing a page server. */
#include "server/state.h"

#include "bess/base/memory.h"

int server_create(const struct file *folder, const char *data_name, uint64_t home, uint64_t *database)
{
    struct area area = {0};
    int rc = file_open(&area.file, folder, data_name, DISK_WRITE);
    if (!rc)
        rc = area_format(&area, home);
    file_close(&area.file);
    *database = area.label.database;
    return rc ? rc : log_create(folder, SERVER_LOG_NAME, *database);
}

static int open_log(struct server *server, const struct file *folder)
{
    bool writable = server->options.writable;
    int rc = log_open(folder, SERVER_LOG_NAME, writable ? LOG_BATCHES : LOG_INSPECT,
                      server->options.log_bytes, &server->log);
    if (rc == BESS_NOT_FOUND)
        return fail_while(BESS_CORRUPT, "the page server's log is missing");
    if (!rc && log_anchor(server->log)->database != server->area.label.database)
        rc = fail(BESS_CORRUPT, "\"%s\" and \"%s\" belong to different databases",
                  server->log->anchor.file.path, server->area.file.path);
    /* Whoever created the database may have been stopped before its name was durable. */
    if (!rc && writable && log_anchor(server->log)->epoch == 0)
        rc = folder_sync(folder);
    if (!rc && !writable && !log_anchor(server->log)->closed)
        rc = fail(BESS_DENIED, "\"%s\" was not closed cleanly; open it once as a user who may write to it",
                  folder->path);
    return rc;
}

int server_open(const struct file *folder, const char *data_name, struct server_options options,
                struct server **server)
{
    struct server *opened = *server = memory_new(struct server);
    if (!opened)
        return fail_memory();
    opened->options = options;
    list_init(&opened->members);
    int rc = file_open(&opened->area.file, folder, data_name, options.writable ? DISK_WRITE : 0);
    if (!rc)
        rc = area_read_label(&opened->area);
    if (!rc)
        rc = open_log(opened, folder);
    if (!rc)
        rc = restart(opened);
    if (rc) {
        server_free(opened);
        *server = NULL;
    }
    return rc;
}

int server_stop(struct server *server)
{
    int rc = reinstall(server);
    if (!rc)
        rc = write_back(server);
    if (rc || log_anchor(server->log)->closed)
        return rc;
    return journal_checkpoint(server, true);
}

void server_free(struct server *server)
{
    if (!server)
        return;
    list_each_safe (at, &server->members)
        member_remove(member_at(at));
    buffer_free(server);
    dct_free(&server->dct);
    log_free(server->log);
    file_close(&server->area.file);
    memory_free(server->staging, STAGING_BYTES);
    memory_delete(server);
}

int server_health(const struct server *server)
{
    return failure_report(server->failure.status ? &server->failure : &server->log->failure);
}

struct server_facts server_facts(const struct server *server)
{
    struct server_facts facts = {
        .database = server->area.label.database,
        .home = server->area.label.home,
        .pages_read = server->area.pages_read,
        .pages_written = server->area.pages_written,
        .log_written_bytes = server->log->written_bytes,
        .log_file_bytes = server->log->segments.total_blocks * BLOCK_BYTES,
    };
    list_each (at, &server->members)
        facts.absent_nodes += member_at(at)->state == MEMBER_ABSENT;
    return facts;
}
