#include "client/remote/direct_reader.h"

#include "bess/base/error.h"
#include "bess/os/cancel.h"

#include <poll.h>
#include <sys/socket.h>
#include <time.h>

enum { WATCH_NS = 50000, MISSES_MAX = 8 };

static bool is_readable(int socket, uint64_t wait_ms)
{
    return poll(&(struct pollfd){socket, POLLIN, 0}, 1, (int)min64(wait_ms, INT32_MAX)) > 0;
}

static int64_t now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

/* A near mirror answers in about the time that it takes to wake a thread, so stay awake for a moment. Each
 * watch in vain doubles the waits until the next, so a far peer or a busy machine loses next to nothing. */
static bool watch(struct direct_reader *reader, int socket)
{
    if (reader->rests) {
        reader->rests--;
        return false;
    }
    for (int64_t until_ns = now_ns() + WATCH_NS; now_ns() < until_ns;) {
        if (is_readable(socket, 0)) {
            reader->misses = 0;
            return true;
        }
    }
    reader->rests = (1U << reader->misses) - 1;
    reader->misses = min32(reader->misses + 1, MISSES_MAX);
    return false;
}

static int read_more(struct direct_reader *reader, int socket, uint64_t wait_ms)
{
    put_off_cancellation();
    if (!(wait_ms && watch(reader, socket)) && !is_readable(socket, wait_ms))
        return BESS_NOT_FOUND;
    ssize_t got = recv(socket, reader->bytes + reader->filled, sizeof reader->bytes - reader->filled, 0);
    if (got < 0 && (errno == EAGAIN || errno == EINTR))
        return BESS_NOT_FOUND;
    if (got <= 0)
        return fail(BESS_CONFLICT, got ? "the connection broke" : "the connection was closed");
    reader->filled += (size_t)got;
    return BESS_OK;
}

int direct_reader_next(struct direct_reader *reader, int socket, uint64_t wait_ms, const uint8_t **record,
                       size_t *size)
{
    reader->filled -= reader->used;
    memmove(reader->bytes, reader->bytes + reader->used, reader->filled);
    reader->used = 0;
    int rc = BESS_OK;
    for (; !rc; rc = read_more(reader, socket, wait_ms), wait_ms = 0) {
        uint32_t mark;
        if (reader->filled < sizeof mark)
            continue;
        memcpy(&mark, reader->bytes, sizeof mark);
        mark = __builtin_bswap32(mark);
        *size = mark & INT32_MAX;
        if (!(mark >> 31) || *size > RECORD_BYTES_MAX)
            return fail(BESS_CONFLICT, "it sent something that BeSS never does");
        if (reader->filled >= sizeof mark + *size) {
            *record = reader->bytes + sizeof mark;
            reader->used = sizeof mark + *size;
            return BESS_OK;
        }
    }
    return rc;
}
