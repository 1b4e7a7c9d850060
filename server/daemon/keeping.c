/* The calls for a keeper: a mirror, or the one beside a page server. */
#include "server/daemon/session.h"

#include "bess/base/error.h"

void hear_kept(struct keeper_peer *peer, int status, const struct keep_reply *reply)
{
    struct session *session = CONTAINER_OF(peer, struct session, keeper_peer);
    wire_kept results = {session_status(status),
                         reply->outcome,
                         reply->id,
                         reply->end_block,
                         anchor_to_wire(reply->anchor),
                         reply->server_block,
                         reply->attended,
                         reply->is_short,
                         {(u_int)reply->size, (char *)(uintptr_t)reply->bytes}};
    session_reply(session, session->keep_call, RPC_BODY(wire_kept, &results));
}

void serve_keep(struct session *session, uint32_t call, const void *arguments)
{
    const wire_keep *asked = arguments;
    session->keep_call = call;
    if (!session->keeper) {
        hear_kept(&session->keeper_peer, fail(BESS_INVALID, "this is a page server, and not a mirror"),
                  &(struct keep_reply){0});
        return;
    }
    struct keep_call keep = {(enum keep_kind)min32(asked->kind, KEEP_KINDS),
                             asked->id,
                             asked->owner,
                             asked->serial,
                             asked->start_block,
                             asked->block,
                             asked->end_block,
                             anchor_from_wire(asked->anchor ? *asked->anchor : (wire_anchor){0}),
                             (const uint8_t *)asked->bytes.bytes_val,
                             asked->bytes.bytes_len};
    struct standing standing =
        session->server ? server_standing(session->server, asked->id) : (struct standing){.expected = true};
    keeper_serve(session->keeper, &session->keeper_peer, &keep, standing, session->now_ms);
}
