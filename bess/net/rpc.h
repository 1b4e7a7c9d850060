/* RPC messages in memory, with libtirpc as the codec. Encoding never allocates; nor does decoding, if every
 * array and string of the target already points at room for its bound. */
#pragma once

#include "bess/protocol/keeping.h"
#include "bess/protocol/messages.h"

#include "wire.h"

enum {
    RECORD_MARK_BYTES = 4,
    RECORD_BYTES_MAX = WIRE_BYTES_MAX + (16 << 10), /* of any message, without its mark */
    RECORD_BUFFER_BYTES = RECORD_MARK_BYTES + RECORD_BYTES_MAX,
    RPC_VERSION_OF_BESS = 1,
    AUTH_FLAVOR_TLS = 7, /* RFC 9289 */
};

/* A value and the function that encodes or decodes it. All zero is void. */
struct rpc_body {
    xdrproc_t code;
    void *value;
};

#define RPC_BODY(type, pointer) ((struct rpc_body){(xdrproc_t)(void (*)(void))xdr_##type, (type *){pointer}})
#define RPC_VOID ((struct rpc_body){NULL, NULL})

/* Each of these writes one record, mark first, to RECORD_BUFFER_BYTES of room, and returns its size. */
size_t rpc_encode_call(uint8_t *buffer, uint32_t xid, uint32_t program, uint32_t procedure,
                       struct rpc_body arguments);
size_t rpc_encode_reply(uint8_t *buffer, uint32_t xid, struct rpc_body results);

/* PROG_UNAVAIL, PROG_MISMATCH, PROC_UNAVAIL or GARBAGE_ARGS. */
size_t rpc_encode_refusal(uint8_t *buffer, uint32_t xid, enum accept_stat why);
size_t rpc_encode_denial(uint8_t *buffer, uint32_t xid, enum auth_stat why);

/* The two messages that start TLS. Both fit in RPC_SMALL_BYTES. */
enum { RPC_SMALL_BYTES = 64 };
size_t rpc_encode_tls_probe(uint8_t *buffer);
size_t rpc_encode_tls_consent(uint8_t *buffer, uint32_t xid);

/* A message whose head has been decoded. */
struct rpc_message {
    bool is_call;
    uint32_t xid;
    uint32_t program, version, procedure, flavor; /* of a call */

    /* Of a reply. */
    bool denied, starts_tls;
    enum accept_stat status; /* unless denied */

    XDR stream;
    size_t size;
};

/* `record` is without its mark. False if it is no RPC message. */
bool rpc_decode_head(const uint8_t *record, size_t size, struct rpc_message *message);

/* False unless the rest of the message is exactly such a value. If it allocates, rpc_free it in either case.
 */
bool rpc_decode_body(struct rpc_message *message, struct rpc_body body);
void rpc_free(struct rpc_body body);

static inline wire_mark mark_to_wire(struct log_mark mark)
{
    return (wire_mark){mark.epoch, mark.lsn, mark.server_block};
}

static inline struct log_mark mark_from_wire(wire_mark mark)
{
    return (struct log_mark){mark.epoch, mark.lsn, mark.server_block};
}

static inline wire_grains grains_to_wire(struct grains set)
{
    return (wire_grains){{set.bits[0], set.bits[1], set.bits[2], set.bits[3]}};
}

static inline struct grains grains_from_wire(wire_grains set)
{
    return (struct grains){{set.bits[0], set.bits[1], set.bits[2], set.bits[3]}};
}

static inline wire_lock lock_to_wire(struct page_lock lock)
{
    return (wire_lock){grains_to_wire(lock.held), grains_to_wire(lock.exclusive)};
}

/* Whatever a peer sends, the result is a lock. */
static inline struct page_lock lock_from_wire(wire_lock lock)
{
    struct grains exclusive = grains_from_wire(lock.exclusive);
    return (struct page_lock){grains_or(grains_from_wire(lock.held), exclusive), exclusive};
}

static inline wire_anchor anchor_to_wire(struct kept_anchor anchor)
{
    return (wire_anchor){anchor.sequence,     anchor.epoch,     anchor.database,
                         anchor.server_block, anchor.start_lsn, anchor.checkpoint_lsn};
}

static inline struct kept_anchor anchor_from_wire(wire_anchor anchor)
{
    return (struct kept_anchor){anchor.sequence,     anchor.epoch,     anchor.database,
                                anchor.server_block, anchor.start_lsn, anchor.checkpoint_lsn};
}

static inline wire_extent_pages pages_to_wire(struct extent_pages pages)
{
    return (wire_extent_pages){(u_int)pages.extent,
                               {pages.bits[0], pages.bits[1], pages.bits[2], pages.bits[3]}};
}

static inline struct extent_pages pages_from_wire(wire_extent_pages pages)
{
    return (struct extent_pages){pages.extent, {pages.bits[0], pages.bits[1], pages.bits[2], pages.bits[3]}};
}
