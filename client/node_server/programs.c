/* A thread for each connection. It ends when the program does, however that happens. */
#include "client/node_server/state.h"

#include "bess/os/threads.h"
#include "client/attach/packets.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

static void send_greeting(int socket, int status, const int *descriptors)
{
    struct greeting greeting = {ATTACH_VERSION, status, system_clock()->now_ms(system_clock()), ""};
    if (status) {
        (void)snprintf(greeting.message, sizeof greeting.message, "%s", bess_errmsg());
        daemon_say("refused a program: %s", greeting.message);
    }
    (void)packet_send(socket, &(struct iovec){&greeting, sizeof greeting}, 1, descriptors,
                      status ? 0 : PACKET_DESCRIPTORS_MAX);
}

static bool greet(struct program *program, int board)
{
    uint32_t version = 0;
    if (packet_receive(program->socket, &version, sizeof version, NULL) <= 0)
        return false;
    int rc =
        version == ATTACH_VERSION
            ? BESS_OK
            : fail(BESS_INVALID, "the program speaks version %u of the protocol, and this bess version %d",
                   version, ATTACH_VERSION);
    send_greeting(program->socket, rc, (const int[]){program->server->bulletin_descriptor, board});
    return !rc;
}

static void converse(struct program *program)
{
    for (;;) {
        ssize_t size = packet_receive(program->socket, program->call, sizeof program->call, NULL);
        if (size < 0 && (errno == EINTR || errno == ENOMEM))
            continue;
        batch_leave(program);
        if (size <= 0 || program->server->stopped)
            return;
        int descriptor;
        struct iovec reply = {program->reply, call_serve(program, (size_t)size, &descriptor)};
        if (program->held.database) {
            batch_join(program, reply.iov_len);
            continue;
        }
        /* It is cut off only by going, so a program that cannot be answered must be waited for. */
        while (packet_send(program->socket, &reply, 1, &descriptor, descriptor >= 0) < 0 && errno != EPIPE &&
               errno != ECONNRESET && !program->server->stopped)
            system_clock()->sleep_ms(system_clock(), 1);
    }
}

static void free_program(struct program *program)
{
    struct node_server *server = program->server;
    latch_lock(&server->latch.latch);
    list_remove(&program->in_server);
    close(program->socket);
    if (program->board)
        munmap(program->board, PAGE_BYTES);
    sem_destroy(&program->held.sent);
    free(program);
    server->program_count--;
    latch_wake(&server->latch.latch);
    latch_unlock(&server->latch.latch);
}

static void *serve(void *arg)
{
    struct program *program = arg;
    pthread_detach(pthread_self());
    bool greeted = greet(program, program->board_descriptor);
    close(program->board_descriptor);
    if (greeted)
        converse(program);
    for (uint32_t handle = 0; handle < HANDLES_MAX; handle++)
        if (program->proxies[handle])
            proxy_end(program->proxies[handle]);
    free_program(program);
    return NULL;
}

static int enter(struct node_server *server, int socket, struct program **entered)
{
    latch_lock(&server->latch.latch);
    int rc = server->stopping                        ? fail(BESS_UNAVAILABLE, "it is stopping")
             : server->program_count >= PROGRAMS_MAX ? fail(BESS_LIMIT, "it has %d connections", PROGRAMS_MAX)
                                                     : BESS_OK;
    struct program *program = *entered = rc ? NULL : calloc(1, sizeof *program);
    if (program) {
        program->server = server;
        program->socket = socket;
        sem_init(&program->held.sent, 0, 0);
        program->board = shared_page_make("bess-board", &program->board_descriptor);
        list_append(&server->programs, &program->in_server);
        server->program_count++;
    }
    latch_unlock(&server->latch.latch);
    return rc || (program && program->board) ? rc : fail(BESS_LIMIT, "it is out of memory or descriptors");
}

void program_start(struct node_server *server, int socket)
{
    struct program *program = NULL;
    pthread_t thread;
    int rc = check_peer(server, socket);
    if (!rc)
        rc = enter(server, socket, &program);
    if (!rc && thread_start(&thread, serve, program))
        return;

    /* A packet that is left unread would make the program see a reset, not the refusal. */
    (void)shutdown(socket, SHUT_RD);
    for (int tries = 0; tries < 64 && recv(socket, &(char){0}, 1, MSG_DONTWAIT) > 0; tries++)
        continue;
    send_greeting(socket, rc ? rc : fail(BESS_LIMIT, "it cannot start another thread"), NULL);
    if (program && program->board)
        close(program->board_descriptor);
    if (program)
        free_program(program);
    else
        close(socket);
}
