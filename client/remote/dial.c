#include "client/remote/dial.h"

#include "bess/base/error.h"
#include "bess/net/rpc.h"
#include "bess/os/disk.h"

#include <netdb.h>
#include <poll.h>
#include <stdlib.h>

enum { STEP_WAIT_MS = 3000 };

static int wait_for(const struct stream *stream, short events, int stop)
{
    struct pollfd waits[] = {{stream->socket, events, 0}, {stop, POLLIN, 0}};
    if (poll(waits, COUNT_OF(waits), STEP_WAIT_MS) <= 0 || waits[1].revents)
        return fail(BESS_UNAVAILABLE, "it does not answer");
    return BESS_OK;
}

/* With nobody listening on a loopback port, the kernel may choose that same port for this end, and the socket
 * then holds it against the server that is trying to come back. */
static bool is_connected_to_itself(int socket)
{
    struct sockaddr_storage here = {0}, there = {0};
    socklen_t here_size = sizeof here, there_size = sizeof there;
    return getsockname(socket, (struct sockaddr *)&here, &here_size) == 0 &&
           getpeername(socket, (struct sockaddr *)&there, &there_size) == 0 &&
           !memcmp(&here, &there, here_size);
}

static int connect_to(const struct addrinfo *address, int stop, struct stream *stream)
{
    int descriptor =
        descriptor_above_standard(socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    int error = errno;
    if (descriptor >= 0) {
        stream_open(stream, descriptor);
        error = connect(descriptor, address->ai_addr, address->ai_addrlen) ? errno : 0;
    }
    if (error == EINPROGRESS) {
        int rc = wait_for(stream, POLLOUT, stop);
        if (rc)
            return rc;
        (void)getsockopt(descriptor, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
    }
    if (!error && is_connected_to_itself(descriptor)) {
        (void)setsockopt(descriptor, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0}, sizeof(struct linger));
        error = ECONNREFUSED;
    }
    if (!error)
        return BESS_OK;
    error_set_errno(error, "could not connect");
    return BESS_UNAVAILABLE;
}

static int ask_for_tls(struct stream *stream, int stop)
{
    uint8_t probe[RPC_SMALL_BYTES] __attribute__((aligned(8)));
    size_t size = rpc_encode_tls_probe(probe);
    if (stream_write(stream, probe, size) != (ssize_t)size)
        return fail(BESS_UNAVAILABLE, "the connection broke");
    struct record_buffer *record = NULL;
    int rc = BESS_OK;
    while (!rc && !record) {
        rc = wait_for(stream, POLLIN, stop);
        if (!rc)
            rc = stream_read(stream, &record);
    }
    struct rpc_message reply;
    if (!rc && !(rpc_decode_head(record->bytes, record->size, &reply) && reply.starts_tls))
        rc = fail(BESS_DENIED,
                  "it has no key, so it cannot prove that it is the right server; start it with --key");
    free(record);
    return rc;
}

static int secure(struct stream *stream, struct tls *tls, int stop)
{
    int rc = ask_for_tls(stream, stop);
    if (!rc)
        rc = stream_start_tls(stream, tls);
    for (bool done = false; !rc && !done;) {
        rc = stream_handshake(stream, &done);
        if (rc == BESS_DENIED)
            error_set("%s; the two sides do not have the same key", bess_errmsg());
        if (!rc && !done)
            rc = wait_for(stream, stream->wants_write ? POLLOUT : POLLIN, stop);
    }
    return rc;
}

int dial(const struct address *address, struct tls *tls, int stop, struct stream *stream)
{
    *stream = (struct stream){.socket = -1};
    struct addrinfo *found;
    int error =
        getaddrinfo(address->host, address->port,
                    &(struct addrinfo){.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV}, &found);
    if (error)
        return fail(BESS_UNAVAILABLE, "could not find its address: %s", gai_strerror(error));
    int rc = BESS_UNAVAILABLE;
    for (const struct addrinfo *at = found; rc && at; at = at->ai_next) {
        stream_close(stream);
        rc = connect_to(at, stop, stream);
    }
    freeaddrinfo(found);
    if (!rc && tls)
        rc = secure(stream, tls, stop);
    if (rc)
        stream_close(stream);
    return !rc || rc == BESS_DENIED ? rc : BESS_UNAVAILABLE;
}
