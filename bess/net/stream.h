/* RPC records on a non-blocking socket, in the clear or through TLS. It uses malloc, so the fault handler
 * must not; except for stream_write on a clear stream. */
#pragma once

#include "bess/base/list.h"
#include "bess/net/tls.h"

#include <sys/types.h>

/* One whole message, without its marks. Free it with free. */
struct record_buffer {
    struct list link;
    size_t size;
    uint8_t bytes[];
};

enum { STREAM_STAGE_BYTES = 1024 };

struct stream {
    int socket;
    struct ssl_st *tls;
    bool wants_write; /* TLS cannot go on until the socket is writable */

    uint8_t stage[STREAM_STAGE_BYTES]; /* read ahead, so that a small message takes one system call */
    size_t stage_start, stage_end;
    struct record_buffer *record; /* being put together */
    size_t fragment_left;
    bool last_fragment;
};

/* Takes over a connected socket. */
void stream_open(struct stream *stream, int socket);
void stream_close(struct stream *stream);

/* BESS_OK with *record, or with NULL if it has not all come; or a failure, BESS_CONFLICT if the peer has
 * gone. */
int stream_read(struct stream *stream, struct record_buffer **record);

/* Whether stream_read has bytes to work on that the socket no longer shows. */
bool stream_has_more(const struct stream *stream);

/* Returns how much was taken, which may be 0, or a failure. With TLS the rest must be offered again. */
ssize_t stream_write(struct stream *stream, const void *bytes, size_t size);

/* Refuses if clear bytes came after the message that started TLS: they could pass for protected ones. */
int stream_start_tls(struct stream *stream, struct tls *tls);

/* Sets *done once both sides have shown the key. BESS_DENIED if one has not. */
int stream_handshake(struct stream *stream, bool *done);
