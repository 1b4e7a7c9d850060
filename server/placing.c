/* Nodes' requests to place an extent. Each flush takes one, after its pages. A move takes two: readers go
 * over to the new copy between them, and only then can the old one be wiped. */
#include "server/state.h"

void server_place(struct peer *peer, uint32_t call, const struct placement *placement)
{
    int rc = member_admit(peer, NODE_JOINED);
    if (!rc && !peer->member->server->options.writable)
        rc = fail(BESS_DENIED, "may not write to \"%s\"", data_path(peer->member->server));
    if (rc) {
        peer->reply(peer, call, rc);
        return;
    }
    struct member *member = peer->member;
    request_begin(member, call);
    member->request.kind = REQUEST_PLACE;
    member->placement = *placement;
    member->server->pages_wanted = true;
    flush_await(member);
}

/* The request that has waited longest. */
void placing_begin(struct server *server)
{
    struct member *first = NULL;
    list_each (at, &server->members) {
        struct member *member = member_at(at);
        if (member->request.kind == REQUEST_PLACE && (!first || member->request.flush < first->request.flush))
            first = member;
    }
    server->flush.placing = (struct placing){.wanted = first != NULL};
    if (!first)
        return;
    if (*first->placement.area) /* the flush reports it if there is none */
        (void)areas_make_room(&server->storage.area, extent_of(server->facts.page_count) + 1);
    server->placer = first->id;
    server->flush.placing.placement = first->placement;
}

void placing_end(struct server *server)
{
    const struct placing *placing = &server->flush.placing;
    struct member *placer = placing->wanted ? member_find(server, server->placer) : NULL;
    if (placer && placer->request.kind == REQUEST_PLACE && placer->request.flush <= server->flushes_begun &&
        !placing->goes_on)
        request_end(placer, placing->status ? failure_report(&server->flush.failure) : BESS_OK);
    list_each (at, &server->members)
        server->flush_wanted |= member_at(at)->request.kind == REQUEST_PLACE;
}
