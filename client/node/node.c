/* A node's life: opening, the time between transactions, and a clean close. */
#include "client/node/state.h"

#include "bess/base/memory.h"
#include "log/home/home.h"

enum { PAUSE_MS = 20, SCAN_CACHE_PAGES_MIN = 16 * FETCH_PAGES_MAX };

static void hear_stable(struct link_listener *listener, uint32_t page, uint64_t through)
{
    dpt_stable(&CONTAINER_OF(listener, struct node, listener)->dpt, page, through);
}

static void hear_news(struct link_listener *listener)
{
    latch_wake(CONTAINER_OF(listener, struct node, listener)->latch);
}

/* Analysis, replay and rollback may read for longer than the server waits for a silent node. */
static void keep_alive(void *link)
{
    ((struct link *)link)->calls->keep_alive(link);
}

int node_open(const struct node_parts *parts, struct node **node)
{
    struct node *opened = *node = memory_new(struct node);
    if (!opened)
        return fail_memory();
    struct link *link = opened->link = parts->link;
    share_init(&opened->share, parts->log, parts->database);
    opened->share.reader.on_read = keep_alive;
    opened->share.reader.arg = link;
    opened->database = parts->database;
    opened->latch = parts->latch;
    opened->listener = (struct link_listener){hear_stable, hear_callback, hear_news};
    opened->store = parts->store;
    opened->sweep_at = opened->cache_pages = parts->cache_pages;
    opened->scan_pages = parts->cache_pages >= SCAN_CACHE_PAGES_MIN ? FETCH_PAGES_MAX : 0;
    opened->wait_ms = parts->wait_ms;
    list_init(&opened->requests);
    list_init(&opened->users);
    list_init(&opened->clock);
    list_init(&opened->transactions);
    dpt_init(&opened->dpt);
    opened->arrivals = memory_alloc(ARRIVALS_BYTES);

    bool was_closed = !share_is_open(&opened->share);
    int rc = opened->arrivals ? checkout_restore(opened) : fail_memory();
    if (!rc && !opened->away)
        rc = rejoin_within(opened, parts->wait_ms);
    if (rc) {
        node_free(opened);
        *node = NULL;
        return fail_while(rc, "could not %s from \"%s\"", was_closed ? "start" : "recover", parts->log->name);
    }
    return BESS_OK;
}

void node_lock(struct node *node)
{
    latch_lock(node->latch);
}

void node_unlock(struct node *node)
{
    latch_unlock(node->latch);
}

void node_tend(struct node *node)
{
    struct link *link = node->link;
    node_lock(node);
    link->calls->poll(link);
    release_idle_objects(node);
    if (!check_log(node) && !link->joined && !node->away && link->calls->connect(link, 0) == BESS_OK &&
        !other_users_run(node, NULL) && rejoin_within(node, 0) == BESS_OK)
        latch_wake(node->latch);
    if (link->joined) {
        (void)catch_up(node);
        log_space_keep(node); /* other databases may be filling the log */
        link->calls->poll(link);
    }
    node_unlock(node);
}

static int check_not_away(const struct node *node)
{
    return node->away ? fail(BESS_UNAVAILABLE,
                             "the data is checked out, and the log is needed until it is checked in")
                      : BESS_OK;
}

int node_place(struct node *node, const struct placement *placement)
{
    node_lock(node);
    struct log *log = share_lock(&node->share);
    log->sheds |= placement_compacts(placement);
    share_unlock(&node->share);
    int rc = !node->away          ? node->link->calls->place(node->link, placement)
             : placement->is_wish ? BESS_OK
                                  : check_not_away(node);
    node_unlock(node);
    return rc;
}

int node_truncate(struct node *node)
{
    struct node_user caller = {.wait_ms = node->wait_ms};
    node_lock(node);
    uint64_t deadline_ms = now_ms_of(node) + node->wait_ms;
    int rc = check_log(node);
    for (bool again = !rc && share_is_open(&node->share); again;) {
        rc = await_rejoin(node, &caller);
        if (!rc)
            rc = check_not_away(node); /* only now: it may have left during the wait */
        if (!rc)
            rc = log_space_truncate(node);
        again = rc == BESS_CONFLICT && now_ms_of(node) < deadline_ms;
    }
    node_unlock(node);
    return rc;
}

static int try_to_stop(struct node *node, uint64_t wait_ms)
{
    struct link *link = node->link;
    int rc = check_log(node);
    if (!rc && !link->joined)
        rc = rejoin_within(node, wait_ms);
    if (!rc)
        rc = catch_up(node);
    if (!rc)
        rc = log_space_clean_all(node);
    /* The log first: the server takes a log with work in it, from a node that has left, for an old copy. */
    if (!rc && share_is_open(&node->share)) {
        node->share.server_block = link->server_block;
        /* But keepers must have a copy for as long as the node has locks. */
        rc = node->share.log->home ? log_space_checkpoint(node) : share_checkpoint(&node->share, 0, 0, true);
    }
    if (!rc)
        rc = link->calls->leave(link);
    if (!rc)
        home_release(node->share.log);
    return rc;
}

int node_stop(struct node *node)
{
    struct link *link = node->link;
    int rc = check_log(node);
    if (!rc)
        rc = node_flush(node);
    if (rc || node->away)
        return rc;
    /* One that has written nothing has only a lease to give back, and that runs out by itself. */
    if (!share_is_open(&node->share)) {
        rc = link->joined ? link->calls->leave(link) : BESS_OK;
        return rc == BESS_CONFLICT || rc == BESS_UNAVAILABLE ? BESS_OK : rc;
    }
    uint64_t deadline = link->calls->now_ms(link) + node->wait_ms;
    for (;;) {
        rc = try_to_stop(node, deadline - min64(deadline, link->calls->now_ms(link)));
        if ((rc != BESS_CONFLICT && rc != BESS_UNAVAILABLE) || link->calls->now_ms(link) >= deadline)
            return rc == BESS_CONFLICT ? BESS_UNAVAILABLE : rc;
        link->calls->pause(link, PAUSE_MS);
    }
}

void node_free(struct node *node)
{
    if (!node)
        return;
    node->link->calls->drop(node->link);
    share_free(&node->share);
    transactions_free(&node->transactions);
    replay_free(&node->replay);
    dpt_free(&node->dpt);
    numbers_free(&node->recent);
    numbers_free(&node->cleaning.pages);
    lock_set_free(&node->locks);
    lock_set_free(&node->claims);
    map_free(&node->deferred, sizeof(struct deferred_callback));
    predecessors_free(node);
    objects_free_spares(node);
    map_free(&node->contended, sizeof(struct contention));
    map_free(&node->frames, sizeof(struct frame));
    memory_free(node->arrivals, ARRIVALS_BYTES);
    memory_delete(node);
}

void node_attach(struct node *node, struct node_user *user)
{
    list_append(&node->users, &user->in_node);
    list_init(&user->declared);
    user->node = node;
    user->page_count = node->link->page_count;
    uint64_t taken = 0;
    list_each (at, &node->users)
        taken |= at == &user->in_node ? 0 : user_at(at)->bit;
    user->bit = UINT64_C(1) << (~taken ? lowest_bit(~taken) : node->attached++ % 64);
}

void node_detach(struct node_user *user)
{
    watch_end(user);
    list_remove(&user->in_node);
    lock_set_free(&user->granted);
    lock_set_free(&user->used);
    numbers_free(&user->watched);
    numbers_free(&user->exclusive);
    map_free(&user->aging, 0);
    objects_free(user);
}

struct node_facts node_facts(struct node *node)
{
    node_lock(node);
    struct node_facts facts = {
        .page_count = node->link->page_count,
        .cached_pages = node->frames.count,
        .dirty_pages = node->dpt.pages.count,
        .evictions = node->evictions,
        .commits = node->commits,
        .checkpoints = node->checkpoints,
        .callbacks = node->callbacks,
        .rejoins = node->rejoins,
        .waits = node->waits,
        .away = node->away,
    };
    node_unlock(node);
    return facts;
}
