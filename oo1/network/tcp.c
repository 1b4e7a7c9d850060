#include "oo1/network/tcp.h"

#include "oo1/host/host.h"
#include "oo1/speed/median.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

enum { CHUNK_BYTES = 256 << 10, WORDS_PER_KIB = 1024 / sizeof(uint64_t) };

static uint64_t buffer[CHUNK_BYTES / sizeof(uint64_t)];

static size_t chunk_of(uint64_t bytes_left)
{
    return bytes_left < CHUNK_BYTES ? bytes_left : CHUNK_BYTES;
}

static bool set_no_delay(int connection)
{
    return setsockopt(connection, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) == 0;
}

static bool serve_bytes(int socket, const void *argument)
{
    (void)socket;
    int connection = *(const int *)argument;
    for (size_t i = 0; i < sizeof buffer / sizeof *buffer; i++)
        buffer[i] = i + 1;
    for (uint64_t left; receive_whole(connection, &left, sizeof left);)
        for (; left; left -= chunk_of(left))
            if (!send_whole(connection, buffer, chunk_of(left)))
                return false;
    return true;
}

/* Returns the accepted end, or -1. */
static int connect_to_self(int listener, int connection)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    socklen_t size = sizeof address;
    if (listener < 0 || connection < 0 || bind(listener, (struct sockaddr *)&address, size) != 0 ||
        listen(listener, 1) != 0 || getsockname(listener, (struct sockaddr *)&address, &size) != 0 ||
        connect(connection, (struct sockaddr *)&address, size) != 0)
        return -1;
    return accept4(listener, NULL, NULL, SOCK_CLOEXEC);
}

static void close_if_open(int socket)
{
    if (socket >= 0)
        close(socket);
}

bool sender_start(struct sender *sender)
{
    int listener = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    *sender = (struct sender){.connection = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)};
    int accepted = connect_to_self(listener, sender->connection);
    bool ok = (accepted >= 0 && set_no_delay(accepted) && set_no_delay(sender->connection)) ||
              complain("could not connect over loopback: %s", strerror(errno));
    close_if_open(listener);
    ok = ok && child_start(&sender->child, "the TCP sender", serve_bytes, &accepted);
    close_if_open(accepted);
    if (!ok)
        close_if_open(sender->connection);
    return ok;
}

bool sender_stop(struct sender *sender)
{
    if (sender->child.pid) {
        /* After a failure it may still be sending, and it has a copy of this end. */
        shutdown(sender->connection, SHUT_WR);
        while (receive_whole(sender->connection, buffer, sizeof buffer))
            continue;
        close(sender->connection);
    }
    return child_finish(&sender->child);
}

static bool receive_chunk(int connection, uint64_t *words, size_t size)
{
    if (!receive_whole(connection, words, size))
        return false;
    for (size_t i = 0; i < size / sizeof *words; i += WORDS_PER_KIB)
        if (words[i] != i + 1)
            return false;
    return true;
}

bool sender_time(const struct sender *sender, uint64_t bytes, bool keep, double *us)
{
    uint64_t *fresh =
        keep ? mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) : NULL;
    if (fresh == MAP_FAILED)
        return complain("out of memory");
    double start = clock_us();
    bool ok = send_whole(sender->connection, &bytes, sizeof bytes);
    for (uint64_t done = 0; ok && done < bytes; done += CHUNK_BYTES)
        ok = receive_chunk(sender->connection, fresh ? fresh + done / sizeof *fresh : buffer,
                           chunk_of(bytes - done));
    *us = clock_us() - start;
    if (fresh)
        munmap(fresh, bytes);
    return ok || complain("the TCP sender's bytes did not arrive as sent");
}

bool sender_time_trips(const struct sender *sender, uint64_t bytes, uint32_t count, double *us)
{
    double times[TRIPS_MAX];
    for (uint32_t i = 0; i < count; i++)
        if (!sender_time(sender, bytes, false, &times[i]))
            return false;
    *us = median(times, count);
    return true;
}
