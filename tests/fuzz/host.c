#include "tests/fuzz/host.h"

struct host host;
static void (*listener)(const uint8_t *record, size_t size);

static void send_record(struct session *session, const uint8_t *record, size_t size)
{
    (void)session;
    listener(record + RECORD_MARK_BYTES, size - RECORD_MARK_BYTES);
}

static void hang_up(struct session *session)
{
    CONTAINER_OF(session, struct line, session)->hung_up = true;
}

static void open_database(struct session *session, const char *name, bool create)
{
    (void)create;
    require(*name && *name != '.' && !strchr(name, '/'));
    session_opened(session, BESS_OK, host.server, NULL);
}

static void open_folder(struct simulated_disk *disk)
{
    struct file here = current_folder(&disk->disk);
    expect_ok(folder_make(&host.folder, &here, "db"));
}

static void open_server(void)
{
    struct server_options options = {.writable = true, .buffer_pages = 4, .log_bytes = 256 << 10};
    expect_ok(server_open(&host.folder, "data", options, &host.server));
    server_set_time(host.server, host.now_ms);
}

static struct simulated_disk *make_empty(void)
{
    struct simulated_disk *disk = simulated_new(1);
    struct file data;
    uint64_t database;
    open_folder(disk);
    expect_ok(file_open(&data, &host.folder, "data", DISK_WRITE | DISK_CREATE));
    file_close(&data);
    expect_ok(server_create(&host.folder, "data", UINT64_C(1) << 44, &database));
    require(disk->disk.make_folder(&disk->disk, host.folder.descriptor, "areas") == 0);
    require(disk->disk.make_folder(&disk->disk, host.folder.descriptor, "areas/area") == 0);
    file_close(&host.folder);
    return disk;
}

void host_start(void (*hear)(const uint8_t *record, size_t size))
{
    static struct simulated_disk *empty;
    if (!empty)
        empty = make_empty();
    listener = hear;
    host.shared.send = send_record;
    host.shared.hang_up = hang_up;
    host.shared.open = open_database;
    host.shared.lease_ms = LEASE_MS;
    host.now_ms = 1;
    host.disk = simulated_copy(empty, 1);
    open_folder(host.disk);
    open_server();
}

void host_restart(bool cleanly)
{
    for (size_t i = 0; i < COUNT_OF(host.lines); i++)
        line_close(&host.lines[i]);
    expect_ok(server_health(host.server));
    if (cleanly)
        expect_ok(server_stop(host.server));
    server_free(host.server);
    open_server();
}

void host_end(void)
{
    host_restart(true);
    server_free(host.server);
    file_close(&host.folder);
    simulated_free(host.disk);
}

bool line_send(struct line *line, const uint8_t *record, size_t size)
{
    if (line->hung_up)
        line_close(line);
    if (!line->connected)
        session_begin(&line->session, &host.shared);
    line->connected = true;
    uint8_t *exact = malloc(max64(size, 1)); /* so that the sanitizer sees a read past its end */
    session_receive(&line->session, memcpy(exact, record, size), size, host.now_ms);
    free(exact);
    return !line->hung_up;
}

void line_close(struct line *line)
{
    if (line->connected)
        session_end(&line->session);
    line->connected = line->hung_up = false;
}
