/* Starting and stopping, and the thread that accepts programs and shows them that the server lives. */
#include "client/node_server/state.h"

#include "bess/os/threads.h"

#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { BEAT_MS = 100, GRACE_MS = 2000, LOOK_EVERY_MS = 5 };

_Static_assert(sizeof(struct bulletin) <= PAGE_BYTES, "it is one page");

void *shared_page_make(const char *name, int *descriptor)
{
    *descriptor = memfd_create(name, MFD_CLOEXEC | MFD_ALLOW_SEALING);
    if (*descriptor < 0)
        return NULL;
    void *page =
        ftruncate(*descriptor, PAGE_BYTES) || fcntl(*descriptor, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW)
            ? MAP_FAILED
            : mmap(NULL, PAGE_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, *descriptor, 0);
    if (page != MAP_FAILED)
        return page;
    close(*descriptor);
    return NULL;
}

/* This takes the place of the C library's list, which the thread has no use for. */
static void start_pulse(struct node_server *server)
{
    server->robust_entry.next = &server->robust_head.list;
    server->robust_head = (struct robust_list_head){
        {&server->robust_entry},
        (long)((uintptr_t)&server->bulletin->pulse - (uintptr_t)&server->robust_entry),
        NULL};
    if (syscall(SYS_set_robust_list, &server->robust_head, sizeof server->robust_head) == 0)
        server->bulletin->pulse = (uint32_t)gettid();
}

static void *accept_programs(void *arg)
{
    struct node_server *server = arg;
    struct clock *clock = system_clock();
    start_pulse(server);
    struct pollfd waits[LISTENERS_MAX];
    for (size_t i = 0; i < server->listener_count; i++)
        waits[i] = (struct pollfd){server->listeners[i].socket, POLLIN, 0};
    while (!server->stopped) {
        server->bulletin->beat_ms = clock->now_ms(clock);
        (void)poll(waits, server->listener_count, BEAT_MS);
        for (size_t i = 0; i < server->listener_count && !server->stopped; i++) {
            int socket = waits[i].revents ? accept4(waits[i].fd, NULL, NULL, SOCK_CLOEXEC) : -1;
            if (socket >= 0)
                program_start(server, socket);
            else if (waits[i].revents &&
                     errno != EAGAIN) /* out of descriptors, it would be ready again at once */
                clock->sleep_ms(clock, BEAT_MS);
        }
    }
    return NULL;
}

static int own_folder(struct node_server *server, const char *path)
{
    struct file here = current_folder(system_disk()), folder = {0};
    int rc = folder_make(&folder, &here, path);
    if (!rc)
        rc = folder_sync_parent(&folder);
    if (!rc)
        rc = file_describe(&folder, &server->folder);
    file_close(&folder);
    char socket[PATH_MAX];
    if (!rc && (!realpath(path, server->folder_path) ||
                snprintf(socket, sizeof socket, "%s/" OWNER_SOCKET_NAME, path) >= (int)sizeof socket))
        rc = fail(BESS_LIMIT, "the path \"%.60s...\" is too long", path);
    return rc ? rc : listener_open(server, socket);
}

static int start(struct node_server *server)
{
    const struct node_server_options *options = server->options;
    server->bulletin = shared_page_make("bess-bulletin", &server->bulletin_descriptor);
    if (!server->bulletin)
        return fail(BESS_LIMIT, "could not make shared memory");
    server->bulletin->id = system_disk()->random(system_disk());
    (void)fcntl(server->bulletin_descriptor, F_ADD_SEALS, F_SEAL_FUTURE_WRITE | F_SEAL_SEAL);
    int rc = options->log
                 ? node_log_get(system_disk(), options->log, options->log_bytes, true, &server->node_log)
                 : BESS_OK;
    if (!rc && options->folder)
        rc = own_folder(server, options->folder);
    if (!rc && options->socket)
        rc = listener_open(server, options->socket);
    if (!rc)
        rc = recoverer_start(server);
    if (rc)
        return rc;
    server->acceptor_started = thread_start(&server->acceptor, accept_programs, server);
    return server->acceptor_started ? BESS_OK : fail(BESS_LIMIT, "could not start a thread");
}

int node_server_start(const struct node_server_options *options, struct node_server **server)
{
    struct node_server *started = calloc(1, sizeof *started);
    if (!started)
        return fail_memory();
    started->options = options;
    system_latch_init(&started->latch);
    list_init(&started->programs);
    list_init(&started->to_recover);
    struct failure cause;
    if (failure_keep(&cause, start(started)))
        (void)node_server_stop(started);
    else
        *server = started;
    return failure_report(&cause);
}

int node_server_health(struct node_server *server)
{
    return server->node_log ? log_health(server->node_log->log) : BESS_OK;
}

static struct program *program_at(struct list *link)
{
    return CONTAINER_OF(link, struct program, in_server);
}

/* It also keeps them from beginning again untold. */
static bool any_program_runs(struct node_server *server)
{
    bool runs = false;
    list_each (at, &server->programs) {
        struct program *program = program_at(at);
        for (size_t i = 0; program->board && i < HANDLES_MAX; i++)
            runs |= atomic_fetch_or(&program->board->states[i], STATE_CALL) & STATE_RUNNING;
        runs |= program->running || program->held.is_unsent;
    }
    return runs;
}

static void end_programs(struct node_server *server)
{
    struct latch *latch = &server->latch.latch;
    struct clock *clock = system_clock();
    latch_lock(latch);
    for (uint64_t end_ms = clock->now_ms(clock) + GRACE_MS;
         any_program_runs(server) && clock->now_ms(clock) < end_ms;)
        latch->wait(latch, LOOK_EVERY_MS);
    latch_unlock(latch);

    server->stopped = true;
    for (size_t i = 0; i < server->listener_count; i++)
        (void)shutdown(server->listeners[i].socket, SHUT_RDWR);
    if (server->acceptor_started)
        pthread_join(server->acceptor, NULL);
    listeners_close(server); /* now, for a successor would take them for stale, and put its own there */
    if (server->bulletin)
        server->bulletin->pulse = FUTEX_OWNER_DIED;
    latch_lock(latch);
    list_each (at, &server->programs)
        (void)shutdown(program_at(at)->socket, SHUT_RDWR);
    while (server->program_count)
        latch->wait(latch, GRACE_MS);
    latch_unlock(latch);
}

int node_server_stop(struct node_server *server)
{
    server->stopping = true;
    end_programs(server);
    recoverer_stop(server);
    int rc = database_close_all(server);
    node_log_put(server->node_log);
    if (server->bulletin) {
        munmap(server->bulletin, PAGE_BYTES);
        close(server->bulletin_descriptor);
    }
    system_latch_destroy(&server->latch);
    free(server);
    return rc;
}
