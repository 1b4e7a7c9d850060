/* A node's life: opening, the bounds of its users' transactions, the time between them, and a clean close. */
#include "client/node/state.h"

#include "bess/base/memory.h"

enum { PAUSE_MS = 20, SCAN_CACHE_PAGES_MIN = 16 * FETCH_PAGES_MAX };

static void hear_stable(struct link_listener *listener, uint32_t page, uint64_t through)
{
    dpt_stable(&CONTAINER_OF(listener, struct node, listener)->dpt, page, through);
}

/* Lazy commits must not wait for the server. A failure sticks to the log. */
static void hear_waiting(struct link_listener *listener)
{
    (void)node_flush(CONTAINER_OF(listener, struct node, listener));
}

/* Analysis, replay and rollback may read for longer than the server waits for a silent node. */
static void keep_alive(void *link)
{
    ((struct link *)link)->calls->keep_alive(link);
}

int node_open(struct log *log, struct link *link, struct frame_store *store, uint32_t cache_pages,
              uint64_t wait_ms, struct node **node)
{
    struct node *opened = *node = memory_new(struct node);
    if (!opened)
        return fail_memory();
    opened->log = log;
    opened->link = link;
    log->reader.on_read = keep_alive;
    log->reader.arg = link;
    opened->listener = (struct link_listener){hear_stable, hear_callback, hear_waiting};
    opened->store = store;
    opened->sweep_at = opened->cache_pages = cache_pages;
    opened->scan_pages = cache_pages >= SCAN_CACHE_PAGES_MIN ? FETCH_PAGES_MAX : 0;
    opened->wait_ms = wait_ms;
    list_init(&opened->users);
    list_init(&opened->clock);
    list_init(&opened->transactions);
    dpt_init(&opened->dpt);
    opened->arrivals = memory_alloc(ARRIVALS_BYTES);

    bool was_closed = log_anchor(log)->closed;
    int rc = opened->arrivals ? rejoin_within(opened, wait_ms) : fail_memory();
    if (rc) {
        link->calls->drop(link);
        node_free(opened);
        *node = NULL;
        return fail_while(rc, "could not %s from \"%s\"", was_closed ? "start" : "recover", log->name);
    }
    return BESS_OK;
}

/* With the link broken, cached locks still serve for as long as the lease lasts. */
static int get_ready(struct node *node, uint64_t wait_ms)
{
    struct link *link = node->link;
    link->calls->poll(link);
    int rc = link->leased ? BESS_OK : node_confirm(node);
    if (rc && rc != BESS_CONFLICT)
        return rc;
    if (!link->joined && (node->needs_server || link->calls->connect(link, 0) == BESS_OK))
        rc = rejoin_within(node, wait_ms);
    if (rc || (list_empty(&node->transactions) && !node->replay.pages.count))
        return rc;
    rc = catch_up(node);
    return rc == BESS_UNAVAILABLE && !node->unclaimed_loser ? BESS_OK : rc;
}

int node_begin(struct node *node, struct node_user *user)
{
    int rc = failure_report(&node->log->failure);
    if (!rc)
        rc = get_ready(node, user->wait_ms);
    if (rc)
        return rc;
    if (user->retries)
        cache_recall_all(user);
    user->running = true;
    node->begun++;
    return BESS_OK;
}

void node_end(struct node *node, struct node_user *user)
{
    user->running = false;
    if (!lock_set_is_unused(&user->used))
        lock_set_free(&user->used);
    user->declares = !list_empty(&user->declared);
    objects_end(node, user);
    for (size_t i = 0; i < user->watched.count; i++)
        cache_recall_whole(node, NULL, (struct run){(uint32_t)user->watched.items[i], 1}, LOCK_NONE);
    user->watched.count = 0;
    if (node->deferred.count) {
        answer_deferred(node);
        node->link->calls->poll(node->link);
    }
}

void node_tend(struct node *node)
{
    struct link *link = node->link;
    link->calls->poll(link);
    release_idle_objects(node);
    list_each (at, &node->users)
        if (user_at(at)->running)
            return;
    if (!link->joined && !node->log->failure.status)
        (void)rejoin_within(node, 0);
    if (link->joined) {
        (void)catch_up(node);
        link->calls->poll(link);
    }
}

static int try_to_stop(struct node *node, uint64_t wait_ms)
{
    struct link *link = node->link;
    int rc = link->joined ? BESS_OK : rejoin_within(node, wait_ms);
    if (!rc)
        rc = catch_up(node);
    if (!rc)
        rc = log_space_clean_all(node);
    /* The log first: the server takes a log with work in it, from a node that has left, for an old copy. */
    if (!rc && !log_anchor(node->log)->closed) {
        node->log->server_block = link->server_block;
        rc = log_force(node->log, log_end(node->log));
        if (!rc)
            rc = log_checkpoint(node->log, log_end(node->log), log_end(node->log), true);
    }
    return rc ? rc : link->calls->leave(link);
}

int node_stop(struct node *node)
{
    struct link *link = node->link;
    int rc = failure_report(&node->log->failure);
    if (!rc)
        rc = node_flush(node);
    if (rc)
        return rc;
    /* One that has written nothing has only a lease to give back, and that runs out by itself. */
    if (log_anchor(node->log)->closed) {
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
    node->log->reader.on_read = NULL;
    transactions_free(&node->transactions);
    replay_free(&node->replay);
    dpt_free(&node->dpt);
    lock_set_free(&node->locks);
    lock_set_free(&node->claims);
    map_free(&node->deferred, sizeof(struct page_lock));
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
}

void node_detach(struct node_user *user)
{
    list_remove(&user->in_node);
    lock_set_free(&user->granted);
    lock_set_free(&user->used);
    numbers_free(&user->watched);
    objects_free(user);
}

uint32_t node_page_count(const struct node *node)
{
    return node->link->page_count;
}

struct node_facts node_facts(const struct node *node)
{
    return (struct node_facts){
        .page_count = node->link->page_count,
        .cached_pages = node->frames.count,
        .dirty_pages = node->dpt.pages.count,
        .evictions = node->evictions,
        .commits = node->commits,
        .checkpoints = node->checkpoints,
        .callbacks = node->callbacks,
        .rejoins = node->rejoins,
    };
}
