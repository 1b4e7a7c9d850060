/* A link made of function calls, for a node in the server's own process. The server's work is done in the
 * node's calls, so a call has its reply when it returns. Only the flush of a start_write outlasts its call.
 */
#include "server/state.h"

#include "bess/base/memory.h"

enum { TICK_MS = 20 };

struct local_link {
    struct link link;
    struct peer peer;
    struct server *server;
    struct clock *clock;
    struct sideline *sideline;
    struct introduction node;
    uint64_t paused_ms;
    struct link_listener *listener;

    bool replied;
    struct failure outcome;
    struct granted *granted;
};

static struct local_link *local_of(struct link *link)
{
    return CONTAINER_OF(link, struct local_link, link);
}

static struct local_link *owner_of(struct peer *peer)
{
    return CONTAINER_OF(peer, struct local_link, peer);
}

static void hear_reply(struct peer *peer, uint32_t call, int status)
{
    (void)call;
    struct local_link *local = owner_of(peer);
    local->replied = true;
    local->outcome.status = status ? failure_keep(&local->outcome, status) : BESS_OK;
    local->link.page_count = local->server->facts.page_count;
}

static void hear_grant(struct peer *peer, uint32_t call, int status, const struct granted *granted)
{
    hear_reply(peer, call, status);
    if (granted)
        *owner_of(peer)->granted = *granted;
}

/* An embedded database has one node, so there is nobody to give a lock up for. */
static void hear_callback(struct peer *peer, uint32_t page, struct page_lock wanted, uint32_t after_call)
{
    (void)peer;
    (void)page;
    (void)wanted;
    (void)after_call;
}

static void hear_stable(struct peer *peer, uint32_t page, uint64_t through)
{
    struct local_link *local = owner_of(peer);
    local->link.server_block = local->server->facts.log_block;
    local->listener->stable(local->listener, page, through);
}

static void hear_nothing(struct peer *peer)
{
    (void)peer;
}

static uint64_t local_now_ms(struct link *link)
{
    struct local_link *local = local_of(link);
    return local->clock ? local->clock->now_ms(local->clock) : local->paused_ms;
}

/* The server's time passes only here. That makes leases from before a restart last longer, which is safe. */
static void local_pause(struct link *link, uint64_t ms)
{
    struct local_link *local = local_of(link);
    server_set_time(local->server, local->paused_ms);
    if (local->clock)
        local->clock->sleep_ms(local->clock, ms);
    local->paused_ms += ms;
    server_tick(local->server, local->paused_ms);
}

/* The server keeps a failure for its next reply. It must not replace the message of the caller's own. */
static void finish_writing(struct local_link *local)
{
    if (!local->link.writing)
        return;
    if (local->sideline)
        local->sideline->await(local->sideline);
    local->link.writing = false;
    char present[MESSAGE_MAX];
    error_save(present);
    server_flush_end(local->server);
    error_restore(present);
}

static int flush_now(struct local_link *local)
{
    finish_writing(local);
    return server_flush_now(local->server);
}

static int await_reply(struct local_link *local)
{
    while (!local->replied) {
        (void)flush_now(local);
        if (!local->replied)
            local_pause(&local->link, TICK_MS);
    }
    local->replied = false;
    return failure_report(&local->outcome);
}

static int local_connect(struct link *link, uint64_t wait_ms)
{
    (void)link;
    (void)wait_ms;
    return BESS_OK;
}

static int local_join(struct link *link, struct log_mark mark, bool has_work, struct link_listener *listener)
{
    struct local_link *local = local_of(link);
    local->listener = listener;
    server_disconnect(&local->peer);
    server_join(local->server, &local->peer, 0, &local->node, mark, has_work);
    int rc = await_reply(local);
    link->server_block = local->server->facts.log_block;
    return rc;
}

static int local_covered(struct link *link, const uint64_t *pages, size_t count, struct progress *progress)
{
    int rc = BESS_OK;
    for (size_t i = 0; !rc && i < count; i++)
        rc = server_covered(&local_of(link)->peer, (uint32_t)pages[i], &progress[i]);
    return rc;
}

static int local_resume(struct link *link, struct log_mark mark, const struct lock_set *claims)
{
    struct peer *peer = &local_of(link)->peer;
    struct numbers pages = {0};
    int rc = lock_set_list(claims, &pages);
    for (size_t i = 0; !rc && i < pages.count; i++)
        rc = server_claim(peer, (uint32_t)pages.items[i],
                          lock_set_get(claims, (uint32_t)pages.items[i]).exclusive);
    numbers_free(&pages);
    if (!rc)
        rc = server_resume(peer, mark);
    link->joined = !rc;
    return rc;
}

static int local_fetch(struct link *link, struct log_mark mark, const struct fetch *fetch,
                       struct aside *aside, struct granted *granted)
{
    (void)aside; /* only an absent node can keep it waiting */
    struct local_link *local = local_of(link);
    local->peer.bytes = granted->bytes;
    local->granted = granted;
    server_fetch(&local->peer, 0, mark, fetch);
    return await_reply(local);
}

static int local_ship(struct link *link, struct log_mark mark, const struct ship *ship)
{
    struct local_link *local = local_of(link);
    local->server->pages_wanted |= !server_has_room(local->server);
    int rc = server_has_room(local->server) ? BESS_OK : flush_now(local);
    return rc ? rc : server_ship(&local->peer, mark, ship);
}

static void local_answer(struct link *link, const struct answer *answer)
{
    (void)server_answer(&local_of(link)->peer, answer);
}

static int local_write(struct link *link)
{
    server_write(&local_of(link)->peer, 0);
    return await_reply(local_of(link));
}

static void run_flush(void *server)
{
    server_flush_run(server);
}

static void local_start_write(struct link *link)
{
    struct local_link *local = local_of(link);
    finish_writing(local);
    local->server->pages_wanted = true;
    link->writing = server_flush_begin(local->server);
    if (link->writing &&
        !(local->sideline && local->sideline->start(local->sideline, run_flush, local->server)))
        server_flush_run(local->server);
}

static int local_place(struct link *link, const struct placement *placement)
{
    server_place(&local_of(link)->peer, 0, placement);
    return await_reply(local_of(link));
}

static int local_watch(struct link *link, const struct coming *coming, struct watched *watched)
{
    return server_watch(&local_of(link)->peer, coming, watched);
}

static int local_psns(struct link *link, const struct extent_pages *pages, uint8_t *room, uint64_t *psns)
{
    return server_psns(&local_of(link)->peer, pages, room, psns);
}

static int local_leave(struct link *link)
{
    server_leave(&local_of(link)->peer, 0);
    return await_reply(local_of(link));
}

static void local_poll(struct link *link)
{
    struct local_link *local = local_of(link);
    if (link->writing && !(local->sideline && local->sideline->busy))
        finish_writing(local);
}

static void local_keep_alive(struct link *link)
{
    (void)link;
}

static int local_confirm(struct link *link)
{
    return server_health(local_of(link)->server);
}

static void local_drop(struct link *link)
{
    server_disconnect(&local_of(link)->peer);
    finish_writing(local_of(link));
    link->joined = false;
}

static void local_close(struct link *link)
{
    local_drop(link);
    memory_delete(local_of(link));
}

int server_connect(struct server *server, struct introduction node, struct clock *clock,
                   struct sideline *sideline, struct link **link)
{
    static const struct link_calls calls = {
        .connect = local_connect,
        .join = local_join,
        .covered = local_covered,
        .resume = local_resume,
        .fetch = local_fetch,
        .ship = local_ship,
        .answer = local_answer,
        .write = local_write,
        .start_write = local_start_write,
        .place = local_place,
        .watch = local_watch,
        .psns = local_psns,
        .leave = local_leave,
        .poll = local_poll,
        .keep_alive = local_keep_alive,
        .pause = local_pause,
        .now_ms = local_now_ms,
        .confirm = local_confirm,
        .drop = local_drop,
        .close = local_close,
    };
    struct local_link *local = memory_new(struct local_link);
    if (!local)
        return fail_memory();
    local->link.calls = &calls;
    local->link.lease_end_ms = UINT64_MAX;
    local->peer = (struct peer){hear_reply,   hear_grant,   hear_callback, hear_stable,
                                hear_nothing, hear_nothing, NULL,          NULL};
    local->server = server;
    local->clock = clock;
    local->sideline = sideline;
    local->node = node;
    *link = &local->link;
    return BESS_OK;
}
