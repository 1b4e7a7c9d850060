/* For backups: telling a node which pages the others may have changed, and which PSNs the server has. */
#include "server/state.h"

enum { CALLBACKS_OUT_MAX = 4096 }; /* a node takes only so many at once */

int watches_note_grant(const struct member *writer, struct run run)
{
    int rc = BESS_OK;
    list_each (at, &writer->server->members)
        if (!rc && member_at(at)->watches && member_at(at) != writer)
            rc = page_set_add(&member_at(at)->watched, pages_of_run(run));
    return rc;
}

static void call_back(struct member *holder, const struct extent_pages *pages)
{
    if (!map_get(&holder->intents, pages->extent))
        return;
    for (struct run run = {0, 0};
         holder->callbacks.count < CALLBACKS_OUT_MAX && pages_next_run(pages, 1, &run);)
        if (lock_set_strongest(&holder->locks, run) == LOCK_EXCLUSIVE)
            callback_send(holder, run.first, lock_on_page(LOCK_SHARED));
}

int server_watch(struct peer *peer, const struct coming *coming, struct watched *watched)
{
    int rc = member_admit(peer, NODE_JOINED);
    if (rc)
        return rc;
    struct member *member = peer->member;
    const struct server_facts *facts = &member->server->facts;
    member->watches = true;
    list_each (at, &member->server->members)
        for (size_t i = 0; member_at(at) != member && i < coming->count; i++)
            call_back(member_at(at), &coming->extents[i]);
    watched->log = facts->log;
    watched->log_block = facts->log_block;
    watched->page_count = facts->page_count;
    watched->count = page_set_take(&member->watched, watched->extents, WATCHED_MAX);
    watched->has_more = member->watched.extents.count > 0;
    return BESS_OK;
}

/* Only a page's checksum vouches for its PSN, so the pages are read too. */
int server_psns(struct peer *peer, const struct extent_pages *pages, uint8_t *room, uint64_t *psns)
{
    int rc = member_admit(peer, NODE_JOINED);
    if (rc)
        return rc;
    struct server *server = peer->member->server;
    if (pages->extent >= extent_of(server->facts.page_count))
        return fail(BESS_INVALID, "\"%s\" has no such extent", data_path(server));
    memset(psns, 0, EXTENT_PAGES * sizeof *psns);
    for (struct run run = {0, 0}; !rc && pages_next_run(pages, FETCH_PAGES_MAX, &run);)
        rc = buffer_read(server, run, psns + run.first % EXTENT_PAGES, room);
    return rc;
}
