/* The calls that a node makes for a backup. */
#include "server/daemon/session.h"

#include "bess/base/error.h"

void serve_watch(struct session *session, uint32_t call, const void *arguments)
{
    _Static_assert(WIRE_COMING_MAX == COMING_MAX, "whatever arrives fits");
    const wire_coming *asked = arguments;
    struct coming coming = {.count = asked->extents.extents_len};
    for (size_t i = 0; i < coming.count; i++)
        coming.extents[i] = pages_from_wire(asked->extents.extents_val[i]);
    struct watched watched = {0};
    wire_extent_pages extents[WATCHED_MAX];
    int rc = server_watch(&session->peer, &coming, &watched);
    for (uint32_t i = 0; i < watched.count; i++)
        extents[i] = pages_to_wire(watched.extents[i]);
    wire_watched results = {session_status(rc), watched.log,      watched.log_block,
                            watched.page_count, watched.has_more, {watched.count, extents}};
    session_reply(session, call, RPC_BODY(wire_watched, &results));
}

void serve_psns(struct session *session, uint32_t call, const void *arguments)
{
    struct extent_pages pages = pages_from_wire(*(const wire_extent_pages *)arguments);
    wire_psns results = {0};
    results.status = session_status(server_psns(&session->peer, &pages, session->peer.bytes, results.psns));
    session_reply(session, call, RPC_BODY(wire_psns, &results));
}
