/* The server's end of a link. */
#include "server/state.h"

#include <inttypes.h>

static struct member *member_of(struct link *link)
{
    return CONTAINER_OF(link, struct member, link);
}

static const char *data_path(const struct member *member)
{
    return member->server->area.file.path;
}

static const char *log_path(const struct member *member)
{
    return member->server->log->folder.path;
}

static int admit(const struct member *member, enum member_state least)
{
    if (member->state < least)
        return fail(BESS_INVALID, "node %016" PRIx64 " has not joined \"%s\"", member->id, data_path(member));
    return server_health(member->server);
}

static void note_mark(struct member *member, struct log_mark mark)
{
    member->seen.epoch = max64(member->seen.epoch, mark.epoch);
    member->seen.lsn = max64(member->seen.lsn, mark.lsn);
}

static int check_mark(const struct member *member, struct log_mark mark, bool has_work)
{
    /* Undoing an old copy's losers would wipe out commits that followed them. */
    if (has_work && !member->intents.count)
        return fail(BESS_CORRUPT,
                    "the log has changes that \"%s\" does not expect; the two are copies from "
                    "different times",
                    log_path(member));
    if (mark.epoch < member->seen.epoch || mark.lsn < member->seen.lsn)
        return fail(BESS_CORRUPT,
                    "the log ends at block %" PRIu64 " of epoch %" PRIu64 ", but \"%s\" has seen it "
                    "reach block %" PRIu64 " of epoch %" PRIu64 "; it is damaged or an old copy",
                    lsn_block(mark.lsn), mark.epoch, log_path(member), lsn_block(member->seen.lsn),
                    member->seen.epoch);
    if (member->intents.count && mark.server_block > member->server->log->synced_block)
        return fail(
            BESS_CORRUPT,
            "the log has dropped changes that \"%s\" never received; the two are copies from different times",
            log_path(member));
    return BESS_OK;
}

static int serve_join(struct link *link, struct log_mark mark, bool has_work, struct link_listener *listener,
                      uint32_t *page_count)
{
    struct member *member = member_of(link);
    int rc = check_mark(member, mark, has_work);
    if (!rc)
        rc = reinstall(member->server);
    if (rc)
        return rc;
    member->state = MEMBER_REPLAYING;
    member->listener = listener;
    *page_count = member->server->area.extent_count * EXTENT_PAGES;
    return BESS_OK;
}

static int check_intent(const struct member *member, uint32_t page)
{
    if (map_get(&member->intents, extent_of(page)))
        return BESS_OK;
    return fail(BESS_CORRUPT,
                "the log has changes to page %u that \"%s\" does not expect; the two are copies "
                "from different times",
                page, log_path(member));
}

static int serve_covered(struct link *link, uint32_t page, uint64_t *covered, uint64_t *stable)
{
    struct member *member = member_of(link);
    int rc = admit(member, MEMBER_REPLAYING);
    if (!rc)
        rc = check_intent(member, page);
    if (rc)
        return rc;
    const struct dct_entry *entry = dct_find(&member->server->dct, page, member->id);
    if (entry) {
        *covered = entry->covered;
        *stable = entry->stable;
        return BESS_OK;
    }
    /* The node will drop records on the strength of this PSN, so read the page and have it checked. */
    uint8_t bytes[PAGE_BYTES];
    rc = area_read(&member->server->area, (struct run){page, 1}, stable, bytes);
    if (!rc)
        *covered = *stable;
    return rc;
}

static int serve_resume(struct link *link, const struct lock_set *claims)
{
    struct member *member = member_of(link);
    int rc = admit(member, MEMBER_REPLAYING);
    if (rc)
        return rc;
    lock_set_free(&member->locks);
    rc = lock_set_include(&member->locks, claims);
    if (!rc)
        member->state = MEMBER_JOINED;
    return rc;
}

static int check_conflicts(const struct member *member, const struct member *other, const struct fetch *fetch)
{
    if (other->state != MEMBER_JOINED && map_get(&other->intents, extent_of(fetch->run.first)))
        return fail(BESS_UNAVAILABLE,
                    "could not lock page %u of \"%s\": node %016" PRIx64 " may have changed it "
                    "and has not rejoined",
                    fetch->run.first, data_path(member), other->id);
    for (uint32_t page = fetch->run.first; run_holds(fetch->run, page); page++) {
        enum lock_mode held = lock_set_mode(&other->locks, page);
        if (held == LOCK_EXCLUSIVE || (held == LOCK_SHARED && fetch->mode == LOCK_EXCLUSIVE))
            return fail(BESS_CONFLICT, "could not lock page %u of \"%s\": node %016" PRIx64 " holds it", page,
                        data_path(member), other->id);
    }
    return BESS_OK;
}

static int check_fetch(const struct member *member, const struct fetch *fetch)
{
    struct server *server = member->server;
    struct run run = fetch->run;
    uint32_t extent = extent_of(run.first);
    if (!run.count || run.count > FETCH_PAGES_MAX || extent != extent_of(run.first + run.count - 1) ||
        extent >= server->area.extent_count + (fetch->mode == LOCK_EXCLUSIVE))
        return fail(BESS_CORRUPT, "\"%s\" has no page %u", data_path(member), run.first);
    if (extent >= EXTENT_MAX)
        return fail(BESS_LIMIT, "\"%s\" has reached the largest size that the format allows",
                    data_path(member));
    int rc = BESS_OK;
    list_each (at, &server->members)
        if (!rc && member_at(at) != member)
            rc = check_conflicts(member, member_at(at), fetch);
    return rc;
}

static int serve_fetch(struct link *link, struct log_mark mark, const struct fetch *fetch)
{
    struct member *member = member_of(link);
    int rc = admit(member, MEMBER_JOINED);
    if (!rc)
        rc = check_fetch(member, fetch);
    if (rc)
        return rc;
    note_mark(member, mark);
    uint32_t extent = extent_of(fetch->run.first);
    if (fetch->mode == LOCK_EXCLUSIVE && !map_get(&member->intents, extent))
        rc = journal_intent(member, extent);
    if (!rc)
        rc = buffer_read(member->server, fetch->run, fetch->psns, fetch->bytes);
    return rc ? rc : lock_set_raise(&member->locks, fetch->run, fetch->mode);
}

static int serve_ship(struct link *link, struct log_mark mark, const struct ship *ship)
{
    struct member *member = member_of(link);
    struct server *server = member->server;
    int rc = admit(member, MEMBER_REPLAYING);
    if (!rc)
        rc = check_intent(member, ship->page);
    if (rc)
        return rc;
    if (member->state == MEMBER_JOINED && lock_set_mode(&member->locks, ship->page) != LOCK_EXCLUSIVE)
        return fail(BESS_INVALID, "node %016" PRIx64 " shipped page %u of \"%s\" without its lock",
                    member->id, ship->page, data_path(member));
    note_mark(member, mark);
    if (server->buffer.count >= server->options.buffer_pages && !map_get(&server->buffer, ship->page))
        rc = write_back(server);
    return rc ? rc : buffer_merge(server, member->id, ship);
}

static int serve_write(struct link *link)
{
    return write_back(member_of(link)->server);
}

static uint64_t serve_reached(struct link *link)
{
    return member_of(link)->server->log->synced_block;
}

static int serve_leave(struct link *link)
{
    struct member *member = member_of(link);
    int rc = admit(member, MEMBER_JOINED);
    if (!rc)
        rc = write_back(member->server);
    if (!rc && member->intents.count)
        rc = journal_leave(member);
    if (!rc)
        member_drop_intents(member);
    return rc;
}

static void serve_close(struct link *link)
{
    struct member *member = member_of(link);
    member->state = MEMBER_ABSENT;
    member->listener = NULL;
    lock_set_free(&member->locks); /* its intents fence all that its exclusive locks covered */
    if (!member->intents.count)
        member_remove(member);
}

int server_connect(struct server *server, uint64_t node, struct link **link)
{
    struct member *member = member_enter(server, node);
    if (!member)
        return fail_memory();
    if (member->state != MEMBER_ABSENT)
        return fail(BESS_BUSY, "node %016" PRIx64 " is already connected to \"%s\"", node, data_path(member));
    member->state = MEMBER_CONNECTED;
    member->link = (struct link){serve_join,  serve_covered, serve_resume, serve_fetch, serve_ship,
                                 serve_write, serve_reached, serve_leave,  serve_close};
    *link = &member->link;
    return BESS_OK;
}
