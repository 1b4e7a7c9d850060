#include "tests/network/served.h"

#include <fcntl.h>
#include <stdarg.h>
#include <time.h>

enum { POLL_MS = 5, AWAIT_LIMIT_S = 60, CELL_BYTES = 31 * 4096 };

struct serving served;

static void become_server(const struct serving *server, int output)
{
    char listen[32];
    snprintf(listen, sizeof listen, "127.0.0.1:%d", server->port);
    int errors = open("said", O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0644);
    require(errors >= 0 && dup2(errors, STDERR_FILENO) >= 0 && dup2(output, STDOUT_FILENO) >= 0);
    if (server->run)
        _exit(server->run(listen));
    if (server->holds_syncs)
        require(!setenv("LD_PRELOAD", HELD_SYNCS, 1) &&
                !setenv("ASAN_OPTIONS", "verify_asan_link_order=0", 1));
    if (server->memory)
        execl(BIN_DIR "/bess", "bess", "mirror", "--listen", listen, "--memory", server->memory,
              server->key ? "--key" : NULL, server->key, NULL);
    execl(BIN_DIR "/bess", "bess", "serve", server->folder ? server->folder : "served", "--listen", listen,
          "--lease", server->lease ? server->lease : "1s", server->key ? "--key" : NULL, server->key, NULL);
    _exit(127);
}

/* Another test may have the port for a moment. */
static bool try_to_start(struct serving *server)
{
    static const char ready[] = "listening on 127.0.0.1:";
    int ends[2];
    require(pipe2(ends, O_CLOEXEC) == 0 && fflush(NULL) == 0);
    server->process = fork();
    require(server->process >= 0);
    if (!server->process)
        become_server(server, ends[1]);
    char line[64] = "";
    require(close(ends[1]) == 0 && read(ends[0], line, sizeof line - 1) >= 0 && close(ends[0]) == 0);
    if (strncmp(line, ready, strlen(ready)) != 0) {
        ck_assert_msg(child_wait(server->process) == 1 && strstr(serve_said(), "in use"), "%s", serve_said());
        return false;
    }
    server->port = (int)strtol(line + strlen(ready), NULL, 10);
    return true;
}

void server_process_start(struct serving *server)
{
    await(try_to_start(server));
}

void server_process_end(const struct serving *server, int signal)
{
    require(kill(server->process, signal) == 0);
    int end = child_wait(server->process);
    ck_assert_msg(end == (signal == SIGKILL ? -SIGKILL : 0), "the server ended with %d: %s", end,
                  serve_said());
}

void serve_start(void)
{
    server_process_start(&served);
}

void serve_end(int signal)
{
    server_process_end(&served, signal);
}

const char *serve_said(void)
{
    static char text[3000];
    int file = open("said", O_RDONLY);
    off_t size = lseek(file, 0, SEEK_END), most = sizeof text - 1;
    ssize_t got = pread(file, text, most, size > most ? size - most : 0);
    text[got > 0 ? got : 0] = '\0';
    close(file);
    return text;
}

const char *uri(const char *format, ...)
{
    static _Thread_local char texts[4][700];
    static _Thread_local unsigned turn;
    char rest[512], *text = texts[turn++ % 4];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(rest, sizeof rest, format, arguments);
    va_end(arguments);
    const char *before_key = strchr(rest, '?') ? "&key=" : "?key=";
    snprintf(text, sizeof *texts, "bess://127.0.0.1:%d/%s%s%s", served.port, rest,
             served.key ? before_key : "", served.key ? served.key : "");
    return text;
}

bess_db *join(const char *log)
{
    bess_db *db;
    expect_ok(log ? bess_open(uri("db?wait=60s&log=%s", log), 0, &db)
                  : bess_open(uri("db?wait=60s"), BESS_READ_ONLY, &db));
    return db;
}

json_t *stat_rows(const char *table)
{
    expect_exit(0, "stat", "--json", uri("db?wait=60s"));
    return json_object_get(json_array_get(printed_json(), 0), table);
}

int64_t stat_sum(const char *table, const char *column)
{
    json_t *rows = stat_rows(table);
    int64_t sum = 0;
    for (size_t i = 0; i < json_array_size(rows); i++)
        sum += number_in(json_array_get(rows, i), column);
    return sum;
}

json_t *node_row(const char *log)
{
    json_t *nodes = stat_rows("nodes");
    for (size_t i = 0; i < json_array_size(nodes); i++) {
        const char *name = strrchr(text_in(json_array_get(nodes, i), "log"), '/');
        if (name && !strcmp(name + 1, log))
            return json_array_get(nodes, i);
    }
    return NULL;
}

bool node_is(const char *log, const char *state)
{
    json_t *row = node_row(log);
    return row && !strcmp(text_in(row, "state"), state);
}

void make_file(const char *path, const void *bytes, size_t size)
{
    int file = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0600);
    require(file >= 0 && write(file, bytes, size) == (ssize_t)size && close(file) == 0);
}

void kill_child(pid_t child)
{
    require(kill(child, SIGKILL) == 0);
    expect_end(child, -SIGKILL);
}

void await_more(int polls, const char *condition)
{
    static _Thread_local time_t began;
    began = polls ? began : time(NULL);
    if (time(NULL) - began > AWAIT_LIMIT_S)
        ck_abort_msg("it never came to %s; the server said: %s", condition, serve_said());
    usleep(POLL_MS * 1000);
}

static int make_cells(bess_db *db, void *unused)
{
    (void)unused;
    for (int i = 0; i < CELLS; i++)
        bess_set_root(db, (char[]){(char)('a' + i), 0}, bess_new_array(db, &bess_byte_type, CELL_BYTES));
    return 0;
}

void cells_create(const char *where)
{
    bess_db *db = open_or_create(where);
    expect_ok(bess_run(db, 0, make_cells, NULL));
    expect_ok(bess_close(db));
}

int64_t *cell(bess_db *db, int index)
{
    BESS_REF(int64_t) numbers = bess_root(db, (char[]){(char)('a' + index), 0}, &bess_byte_type);
    return *numbers + CELL_BYTES / sizeof **numbers * 3 / 4;
}

int add_one_to_cell(bess_db *db, void *index)
{
    ++*cell(db, *(int *)index);
    return 0;
}

int add_to_both(bess_db *db, void *other)
{
    ++*cell(db, 0);
    ++*cell(other, 0);
    return 0;
}

int fill_the_log(bess_db *db, void *unused)
{
    enum { ARRAYS = 6 };
    (void)unused;
    for (int i = 0; i < ARRAYS; i++) {
        BESS_REF(char) array = bess_new_array(db, &bess_byte_type, BESS_OBJECT_MAX);
        memset(*array, 1, BESS_OBJECT_MAX);
    }
    return 0;
}

static int add_to_cell(bess_db *db, void *arg)
{
    const int64_t *order = arg;
    *cell(db, (int)order[0]) += order[1];
    return 0;
}

int cell_try_add(bess_db *db, int index, int64_t amount)
{
    return bess_run(db, 0, add_to_cell, (int64_t[]){index, amount});
}

static int read_cell(bess_db *db, void *arg)
{
    int64_t *order = arg;
    order[1] = *cell(db, (int)order[0]);
    return 0;
}

int64_t cell_value(bess_db *db, int index)
{
    int64_t order[] = {index, 0};
    expect_ok(bess_run(db, BESS_READ_ONLY, read_cell, order));
    return order[1];
}

void die_after_adding(const char *log, int index, int64_t amount)
{
    pid_t child = child_fork();
    if (!child) {
        expect_ok(cell_try_add(join(log), index, amount));
        raise(SIGKILL);
    }
    expect_end(child, -SIGKILL);
}
