#include "bess/net/stream.h"

#include "bess/base/error.h"
#include "bess/net/rpc.h"

#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

void stream_open(struct stream *stream, int socket)
{
    *stream = (struct stream){.socket = socket};
    (void)setsockopt(socket, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
}

void stream_close(struct stream *stream)
{
    SSL_free(stream->tls);
    free(stream->record);
    /* A forked child closes the socket that it finds here, so that must never be a number in other use. */
    int socket = stream->socket;
    *stream = (struct stream){.socket = -1};
    if (socket >= 0)
        close(socket);
}

static int fail_broken(int error)
{
    if (!error)
        return fail(BESS_CONFLICT, "the connection was closed");
    error_set_errno(error, "the connection broke");
    return BESS_CONFLICT;
}

/* The bytes moved, 0 to try again, or a failure. */
static ssize_t socket_result(ssize_t moved)
{
    if (moved > 0)
        return moved;
    return moved < 0 && (errno == EAGAIN || errno == EINTR) ? 0 : fail_broken(moved ? errno : 0);
}

static ssize_t tls_result(struct stream *stream, int moved)
{
    int error = errno, kind = moved > 0 ? SSL_ERROR_NONE : SSL_get_error(stream->tls, moved);
    stream->wants_write = kind == SSL_ERROR_WANT_WRITE;
    if (moved > 0 || kind == SSL_ERROR_WANT_READ || kind == SSL_ERROR_WANT_WRITE)
        return moved > 0 ? moved : 0;
    unsigned long cause = ERR_peek_error();
    ERR_clear_error();
    if (kind != SSL_ERROR_SSL || ERR_GET_REASON(cause) == SSL_R_UNEXPECTED_EOF_WHILE_READING)
        return fail_broken(kind == SSL_ERROR_SYSCALL ? error : 0);
    const char *reason = ERR_reason_error_string(cause);
    return fail(SSL_is_init_finished(stream->tls) ? BESS_CONFLICT : BESS_DENIED, "TLS failed: %s",
                reason ? reason : "no reason given");
}

static ssize_t receive(struct stream *stream, void *bytes, size_t size)
{
    if (stream->tls)
        return tls_result(stream, SSL_read(stream->tls, bytes, (int)size));
    return socket_result(recv(stream->socket, bytes, size, 0));
}

ssize_t stream_write(struct stream *stream, const void *bytes, size_t size)
{
    if (stream->tls)
        return tls_result(stream, SSL_write(stream->tls, bytes, (int)min64(size, INT32_MAX)));
    return socket_result(send(stream->socket, bytes, size, MSG_NOSIGNAL));
}

static size_t staged(const struct stream *stream)
{
    return stream->stage_end - stream->stage_start;
}

/* The size is checked before any room is made for it. */
static int begin_fragment(struct stream *stream)
{
    uint32_t mark;
    memcpy(&mark, stream->stage + stream->stage_start, sizeof mark);
    stream->stage_start += sizeof mark;
    mark = __builtin_bswap32(mark);
    stream->last_fragment = mark >> 31;
    stream->fragment_left = mark & INT32_MAX;
    size_t so_far = stream->record ? stream->record->size : 0;
    if (so_far + stream->fragment_left > RECORD_BYTES_MAX)
        return fail(BESS_INVALID, "a message is larger than the limit of %d bytes", RECORD_BYTES_MAX);
    if (!stream->fragment_left && !stream->last_fragment)
        return fail(BESS_INVALID, "a message has an empty fragment");
    struct record_buffer *record = realloc(stream->record, sizeof *record + so_far + stream->fragment_left);
    if (!record)
        return fail_memory();
    record->size = so_far;
    stream->record = record;
    return BESS_OK;
}

/* Returns more than 0 if it got anywhere, or as `receive` does. */
static ssize_t advance(struct stream *stream)
{
    if (!stream->fragment_left && staged(stream) >= RECORD_MARK_BYTES) {
        int rc = begin_fragment(stream);
        return rc ? rc : 1;
    }
    if (!stream->fragment_left || !stream->record) {
        memmove(stream->stage, stream->stage + stream->stage_start, staged(stream));
        stream->stage_end = staged(stream);
        stream->stage_start = 0;
        ssize_t moved =
            receive(stream, stream->stage + stream->stage_end, sizeof stream->stage - stream->stage_end);
        stream->stage_end += moved > 0 ? (size_t)moved : 0;
        return moved;
    }
    uint8_t *end = stream->record->bytes + stream->record->size;
    ssize_t moved = (ssize_t)min64(staged(stream), stream->fragment_left);
    memcpy(end, stream->stage + stream->stage_start, (size_t)moved);
    stream->stage_start += (size_t)moved;
    if (!moved)
        moved = receive(stream, end, stream->fragment_left);
    if (moved > 0) {
        stream->record->size += (size_t)moved;
        stream->fragment_left -= (size_t)moved;
    }
    return moved;
}

int stream_read(struct stream *stream, struct record_buffer **record)
{
    *record = NULL;
    while (!stream->record || stream->fragment_left || !stream->last_fragment) {
        ssize_t moved = advance(stream);
        if (moved <= 0)
            return (int)moved;
    }
    *record = stream->record;
    stream->record = NULL;
    return BESS_OK;
}

bool stream_has_more(const struct stream *stream)
{
    return staged(stream) >= RECORD_MARK_BYTES || (stream->tls && SSL_pending(stream->tls) > 0);
}

int stream_start_tls(struct stream *stream, struct tls *tls)
{
    if (staged(stream))
        return fail(BESS_DENIED, "clear text followed the start of TLS");
    stream->tls = tls_begin(tls, stream->socket);
    return stream->tls ? BESS_OK : fail_memory();
}

int stream_handshake(struct stream *stream, bool *done)
{
    ssize_t result = tls_result(stream, SSL_do_handshake(stream->tls));
    *done = result > 0 && SSL_session_reused(stream->tls);
    if (result > 0 && !*done)
        return fail(BESS_DENIED, "TLS failed: the other side did not use the key");
    return result < 0 ? (int)result : BESS_OK;
}
