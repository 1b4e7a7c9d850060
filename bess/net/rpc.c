#include "bess/net/rpc.h"

#include "bess/base/error.h"

_Static_assert(WIRE_RUN_MAX == FETCH_PAGES_MAX && WIRE_BYTES_MAX == FETCH_PAGES_MAX * PAGE_BYTES &&
                   WIRE_NAME_MAX == HOST_MAX && WIRE_PATH_MAX == LOG_PATH_MAX &&
                   WIRE_MESSAGE_MAX == MESSAGE_MAX - 1 && WIRE_BYTES_MAX == KEPT_BYTES_MAX,
               "the protocol's bounds are the engine's");

static const char tls_consent[8] = {'S', 'T', 'A', 'R', 'T', 'T', 'L', 'S'};

static bool_t code_nothing(XDR *stream, ...)
{
    (void)stream;
    return TRUE;
}

static size_t encode(uint8_t *buffer, u_int room, struct rpc_msg *head, struct rpc_body body)
{
    XDR stream;
    xdrmem_create(&stream, (char *)buffer + RECORD_MARK_BYTES, room, XDR_ENCODE);
    bool fits = head->rm_direction == CALL ? xdr_callmsg(&stream, head) : xdr_replymsg(&stream, head);
    fits = fits && (!body.code || body.code(&stream, body.value));
    invariant(fits);
    uint32_t size = xdr_getpos(&stream), mark = __builtin_bswap32(size | UINT32_C(1) << 31);
    memcpy(buffer, &mark, sizeof mark);
    return RECORD_MARK_BYTES + size;
}

static struct rpc_msg call_head(uint32_t xid, uint32_t program, uint32_t procedure)
{
    struct rpc_msg head = {.rm_xid = xid, .rm_direction = CALL};
    head.rm_call = (struct call_body){.cb_rpcvers = RPC_MSG_VERSION,
                                      .cb_prog = program,
                                      .cb_vers = RPC_VERSION_OF_BESS,
                                      .cb_proc = procedure};
    return head;
}

static struct rpc_msg reply_head(uint32_t xid, enum accept_stat status)
{
    struct rpc_msg head = {.rm_xid = xid, .rm_direction = REPLY};
    head.rm_reply.rp_stat = MSG_ACCEPTED;
    head.acpted_rply.ar_stat = status;
    if (status == SUCCESS)
        head.acpted_rply.ar_results.proc = code_nothing;
    else
        head.acpted_rply.ar_vers.low = head.acpted_rply.ar_vers.high = RPC_VERSION_OF_BESS;
    return head;
}

size_t rpc_encode_call(uint8_t *buffer, uint32_t xid, uint32_t program, uint32_t procedure,
                       struct rpc_body arguments)
{
    struct rpc_msg head = call_head(xid, program, procedure);
    return encode(buffer, RECORD_BYTES_MAX, &head, arguments);
}

size_t rpc_encode_reply(uint8_t *buffer, uint32_t xid, struct rpc_body results)
{
    struct rpc_msg head = reply_head(xid, SUCCESS);
    return encode(buffer, RECORD_BYTES_MAX, &head, results);
}

size_t rpc_encode_refusal(uint8_t *buffer, uint32_t xid, enum accept_stat why)
{
    struct rpc_msg head = reply_head(xid, why);
    return encode(buffer, RPC_SMALL_BYTES - RECORD_MARK_BYTES, &head, RPC_VOID);
}

size_t rpc_encode_denial(uint8_t *buffer, uint32_t xid, enum auth_stat why)
{
    struct rpc_msg head = {.rm_xid = xid, .rm_direction = REPLY};
    head.rm_reply.rp_stat = MSG_DENIED;
    head.rjcted_rply.rj_stat = AUTH_ERROR;
    head.rjcted_rply.rj_why = why;
    return encode(buffer, RPC_SMALL_BYTES - RECORD_MARK_BYTES, &head, RPC_VOID);
}

size_t rpc_encode_tls_probe(uint8_t *buffer)
{
    struct rpc_msg head = call_head(0, BESS_SERVER_PROGRAM, WIRE_NULL);
    head.rm_call.cb_cred.oa_flavor = AUTH_FLAVOR_TLS;
    return encode(buffer, RPC_SMALL_BYTES - RECORD_MARK_BYTES, &head, RPC_VOID);
}

size_t rpc_encode_tls_consent(uint8_t *buffer, uint32_t xid)
{
    struct rpc_msg head = reply_head(xid, SUCCESS);
    head.acpted_rply.ar_verf =
        (struct opaque_auth){AUTH_NONE, (char *)(uintptr_t)tls_consent, sizeof tls_consent};
    return encode(buffer, RPC_SMALL_BYTES - RECORD_MARK_BYTES, &head, RPC_VOID);
}

static bool decode_call(struct rpc_message *message)
{
    char credentials[MAX_AUTH_BYTES], verifier[MAX_AUTH_BYTES];
    struct rpc_msg head = {0};
    head.rm_call.cb_cred.oa_base = credentials;
    head.rm_call.cb_verf.oa_base = verifier;
    if (!xdr_callmsg(&message->stream, &head))
        return false;
    message->program = head.rm_call.cb_prog;
    message->version = head.rm_call.cb_vers;
    message->procedure = head.rm_call.cb_proc;
    message->flavor = (uint32_t)head.rm_call.cb_cred.oa_flavor;
    return true;
}

static bool decode_reply(struct rpc_message *message)
{
    char verifier[MAX_AUTH_BYTES];
    struct rpc_msg head = reply_head(0, SUCCESS);
    head.acpted_rply.ar_verf.oa_base = verifier;
    if (!xdr_replymsg(&message->stream, &head))
        return false;
    message->denied = head.rm_reply.rp_stat != MSG_ACCEPTED;
    if (!message->denied) {
        message->status = head.acpted_rply.ar_stat;
        message->starts_tls = head.acpted_rply.ar_verf.oa_length == sizeof tls_consent &&
                              memcmp(verifier, tls_consent, sizeof tls_consent) == 0;
    }
    return true;
}

bool rpc_decode_head(const uint8_t *record, size_t size, struct rpc_message *message)
{
    uint32_t start[2];
    if (size < sizeof start || size > RECORD_BYTES_MAX)
        return false;
    memcpy(start, record, sizeof start);
    *message =
        (struct rpc_message){.is_call = start[1] == CALL, .xid = __builtin_bswap32(start[0]), .size = size};
    xdrmem_create(&message->stream, (char *)(uintptr_t)record, (u_int)size, XDR_DECODE);
    return message->is_call ? decode_call(message) : decode_reply(message);
}

struct padded_ops {
    struct xdr_ops ops;
    const struct xdr_ops *plain;
};

/* libtirpc reads all padding into one static buffer, on which the threads of two connections would race. Only
 * padding starts in the middle of a unit. */
static bool_t get_bytes(XDR *stream, char *bytes, u_int size)
{
    const struct padded_ops *padded = (const struct padded_ops *)stream->x_ops;
    char padding[BYTES_PER_XDR_UNIT];
    bool is_padding = xdr_getpos(stream) % BYTES_PER_XDR_UNIT && size < sizeof padding;
    return padded->plain->x_getbytes(stream, is_padding ? padding : bytes, size);
}

bool rpc_decode_body(struct rpc_message *message, struct rpc_body body)
{
    XDR stream = message->stream;
    struct padded_ops padded = {*stream.x_ops, stream.x_ops};
    padded.ops.x_getbytes = get_bytes;
    stream.x_ops = &padded.ops;
    return (!body.code || body.code(&stream, body.value)) && xdr_getpos(&stream) == message->size;
}

void rpc_free(struct rpc_body body)
{
    if (body.code)
        xdr_free(body.code, body.value);
}
