#include "client/attach/connection.h"

#include "bess/base/memory.h"
#include "bess/os/cancel.h"
#include "bess/os/clock.h"
#include "bess/os/mapping.h"

#include <linux/futex.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

enum { SILENCE_MIN_MS = 2000, LOOK_EVERY_MS = 500, STEP_MAX_MS = 2 * LOOK_EVERY_MS };

static struct list connections = {&connections, &connections};
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

static void lock_all(void)
{
    pthread_mutex_lock(&mutex);
}

static void unlock_all(void)
{
    pthread_mutex_unlock(&mutex);
}

/* A child that kept the socket would hide its parent's death from the node server. */
static void disown_all(void)
{
    list_each (at, &connections) {
        struct node_connection *connection = CONTAINER_OF(at, struct node_connection, in_process);
        connection->inherited = true;
        if (connection->socket >= 0)
            close(connection->socket);
        connection->socket = -1;
    }
    unlock_all();
}

static void watch_forks(void)
{
    pthread_atfork(lock_all, unlock_all, disown_all);
}

static uint64_t now_ms(void)
{
    return system_clock()->now_ms(system_clock());
}

int connection_lose(struct node_connection *connection)
{
    if (!connection->failure.status) {
        error_set("lost the node server at \"%s\": %s; close the handle, and open it again once that is back",
                  connection->path, bess_errmsg());
        failure_keep(&connection->failure, BESS_UNAVAILABLE);
    }
    (void)failure_report(&connection->failure);
    return BESS_UNAVAILABLE;
}

/* A node server that is working keeps the wait limit itself. One that has stopped has no beat. Time for which
 * this process was stopped too does not count. */
static int receive(struct node_connection *connection, uint64_t wait_ms, int *descriptors, size_t *size)
{
    for (uint64_t beat_ms = 0, looked_ms = 0, silence_ms = 0;;) {
        ssize_t got =
            packet_receive(connection->socket, connection->reply, sizeof connection->reply, descriptors);
        *size = got > 0 ? (size_t)got : 0;
        if (got > 0)
            return BESS_OK;
        if (got == 0 || (errno != EINTR && errno != EAGAIN))
            return fail(BESS_UNAVAILABLE, "it has ended");
        uint64_t latest_ms = connection->bulletin ? connection->bulletin->beat_ms : 0;
        uint64_t step_ms = now_ms() - looked_ms;
        silence_ms = looked_ms && latest_ms == beat_ms ? silence_ms + min64(step_ms, STEP_MAX_MS) : 0;
        looked_ms += step_ms;
        beat_ms = latest_ms;
        if (silence_ms > max64(wait_ms, SILENCE_MIN_MS))
            return fail(BESS_UNAVAILABLE, "it does not answer");
    }
}

static int dial(struct node_connection *connection, const uid_t *trusted)
{
    struct timeval period = {0, LOOK_EVERY_MS * 1000L};
    if (setsockopt(connection->socket, SOL_SOCKET, SO_RCVTIMEO, &period, sizeof period) ||
        setsockopt(connection->socket, SOL_SOCKET, SO_SNDTIMEO, &period, sizeof period) ||
        packet_connect(connection->socket, connection->path)) {
        int error = errno;
        error_set_errno(error, "could not reach the node server at \"%s\"", connection->path);
        return error == EACCES || error == EPERM ? BESS_DENIED : BESS_UNAVAILABLE;
    }
    struct ucred peer = {.uid = (uid_t)-1};
    (void)getsockopt(connection->socket, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer});
    if (trusted && peer.uid != *trusted && peer.uid != geteuid() && peer.uid != 0)
        return fail(BESS_DENIED, "\"%s\" belongs to user %u, who does not own its folder", connection->path,
                    (unsigned)peer.uid);
    return BESS_OK;
}

static void *share(int descriptor, int protection)
{
    if (descriptor < 0)
        return NULL;
    void *memory = mapping_make(NULL, PAGE_BYTES, protection, MAP_SHARED, descriptor, 0);
    if (memory)
        (void)madvise(memory, PAGE_BYTES, MADV_DONTFORK);
    close(descriptor);
    return memory;
}

static int greet(struct node_connection *connection, uint64_t wait_ms)
{
    uint64_t before_ms = now_ms();
    int descriptors[PACKET_DESCRIPTORS_MAX] = {-1, -1};
    size_t size;
    (void)packet_send(connection->socket, &(struct iovec){&(uint32_t){ATTACH_VERSION}, sizeof(uint32_t)}, 1,
                      NULL, 0);
    int rc = receive(connection, wait_ms, descriptors, &size);
    connection->bulletin = share(descriptors[0], PROT_READ);
    connection->board = share(descriptors[1], PROT_READ | PROT_WRITE);
    if (rc)
        return fail_while(rc, "could not reach the node server at \"%s\"", connection->path);
    const struct greeting *greeting = (const void *)connection->reply;
    if (size != sizeof *greeting || greeting->status > 0 ||
        (!greeting->status && greeting->version != ATTACH_VERSION))
        return fail(BESS_INVALID, "\"%s\" is not the socket of a BeSS node server", connection->path);
    if (greeting->status)
        return fail(greeting->status, "the node server at \"%s\" refused: %.1000s", connection->path,
                    greeting->message);
    if (!connection->bulletin || !connection->board)
        return fail(BESS_LIMIT,
                    "could not map the node server's memory: out of descriptors or address space");
    bool same_clock = before_ms <= greeting->now_ms && greeting->now_ms <= now_ms();
    connection->skew_ms = same_clock ? 0 : (int64_t)(greeting->now_ms - before_ms) + 1;
    return BESS_OK;
}

int connection_open(const char *path, const uid_t *trusted, uint64_t wait_ms,
                    struct node_connection **connection)
{
    put_off_cancellation();
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, watch_forks);
    struct node_connection *opened = memory_new(struct node_connection);
    if (!opened)
        return fail_memory();
    (void)snprintf(opened->path, sizeof opened->path, "%s", path);
    lock_all();
    opened->socket = packet_socket();
    int error = errno;
    list_append(&connections, &opened->in_process);
    unlock_all();
    int rc = opened->socket < 0 ? fail_errno(error, "could not make a socket") : dial(opened, trusted);
    if (!rc)
        rc = greet(opened, wait_ms);
    if (rc)
        connection_close(opened);
    else
        *connection = opened;
    return rc;
}

void connection_close(struct node_connection *connection)
{
    put_off_cancellation();
    lock_all();
    list_remove(&connection->in_process);
    if (connection->socket >= 0)
        close(connection->socket);
    unlock_all();
    if (connection->bulletin)
        mapping_remove((void *)(uintptr_t)connection->bulletin, PAGE_BYTES);
    if (connection->board)
        mapping_remove(connection->board, PAGE_BYTES);
    memory_delete(connection);
}

bool connection_is_leased(const struct node_connection *connection, uint32_t lease_index)
{
    uint64_t end_ms = connection->bulletin->lease_end_ms[lease_index];
    uint32_t pulse = connection->bulletin->pulse;
    return pulse && !(pulse & FUTEX_OWNER_DIED) && !connection->failure.status &&
           (end_ms == UINT64_MAX || now_ms() + (uint64_t)connection->skew_ms < end_ms);
}

static bool reply_is_sound(const struct call *call, const struct reply *reply, size_t size)
{
    bool watches = call->kind == CALL_WATCH || call->kind == CALL_SURVEY;
    return size >= sizeof *reply && reply->status <= (watches ? WATCH_LOST : BESS_OK) &&
           size == sizeof *reply + reply->merged_count * sizeof(struct merge_notice) +
                       ((uint64_t)reply->recalled_count + reply->aging_count) * sizeof(uint32_t) +
                       reply->body_size;
}

int connection_call(struct node_connection *connection, const struct call *call, const uint32_t *released,
                    const void *body, int descriptors[PACKET_DESCRIPTORS_MAX], bool *sent)
{
    struct iovec parts[] = {{(void *)(uintptr_t)call, sizeof *call},
                            {(void *)(uintptr_t)released, call->released_count * sizeof *released},
                            {(void *)(uintptr_t)body, call->body_size}};
    *sent =
        !connection->failure.status && packet_send(connection->socket, parts, COUNT_OF(parts), NULL, 0) > 0;
    size_t size;
    int rc = *sent ? receive(connection, call->wait_ms, descriptors, &size)
                   : fail(BESS_UNAVAILABLE, "it has ended");
    if (!rc && !reply_is_sound(call, (const void *)connection->reply, size))
        rc = fail(BESS_UNAVAILABLE, "its reply makes no sense");
    return rc ? connection_lose(connection) : BESS_OK;
}
