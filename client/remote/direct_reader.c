#include "client/remote/direct_reader.h"

#include "bess/base/error.h"
#include "bess/os/cancel.h"

#include <poll.h>
#include <sys/socket.h>

static int read_more(struct direct_reader *reader, int socket, uint64_t wait_ms)
{
    put_off_cancellation();
    if (poll(&(struct pollfd){socket, POLLIN, 0}, 1, (int)min64(wait_ms, INT32_MAX)) <= 0)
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
