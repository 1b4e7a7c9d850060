/* A handle in another process. What the node would do to it is kept as notices for its next reply. */
#include "client/node_server/state.h"

#include <poll.h>
#include <stdlib.h>

enum { MERGE_NUMBERS = sizeof(struct merge_notice) / sizeof(uint64_t) };

static struct proxy *proxy_of(struct node_user *user)
{
    return CONTAINER_OF(user, struct proxy, user);
}

static bool has_begun(struct node_user *user)
{
    return atomic_fetch_or(proxy_of(user)->state, STATE_CALL) & STATE_RUNNING;
}

static bool has_gone(struct node_user *user)
{
    return poll(&(struct pollfd){proxy_of(user)->program->socket, POLLRDHUP, 0}, 1, 0) > 0;
}

static void recall(struct node_user *user, uint32_t page)
{
    struct proxy *proxy = proxy_of(user);
    atomic_fetch_or(proxy->state, STATE_CALL);
    if (proxy->releasing != page + UINT64_C(1) && numbers_add(&proxy->recalled, page))
        proxy->is_lost = true;
}

static void settle(struct node_user *user)
{
    (void)user;
}

static void merged(struct node_user *user, uint32_t page, struct grains grains)
{
    struct proxy *proxy = proxy_of(user);
    if (numbers_reserve(&proxy->merged, MERGE_NUMBERS)) {
        proxy->is_lost = true;
        return;
    }
    memcpy(proxy->merged.items + proxy->merged.count, &(struct merge_notice){page, grains},
           sizeof(struct merge_notice));
    proxy->merged.count += MERGE_NUMBERS;
}

struct proxy *proxy_new(struct program *program, uint32_t handle, struct database *database)
{
    struct proxy *proxy = program->proxies[handle] = calloc(1, sizeof *proxy);
    if (!proxy)
        return NULL;
    proxy->user = (struct node_user){
        .recall = recall, .settle = settle, .merged = merged, .has_begun = has_begun, .has_gone = has_gone};
    proxy->program = program;
    proxy->database = database;
    proxy->state = &program->board->states[handle];
    proxy->bit = 1U << handle;
    *proxy->state = STATE_CALL;
    return proxy;
}

bool proxy_runs(struct proxy *proxy)
{
    if (proxy->program->running & proxy->bit)
        return true;
    if (!proxy->user.node || !node_finds_running(node_of(proxy), &proxy->user))
        return false;
    proxy->program->running |= proxy->bit;
    *proxy->state = STATE_CALL;
    return true;
}

static uint8_t *take_notices(struct proxy *proxy, struct reply *reply)
{
    uint8_t *at = (uint8_t *)(reply + 1);
    reply->merged_count = (uint32_t)min64(proxy->merged.count / MERGE_NUMBERS, EXTENT_PAGES);
    proxy->merged.count -= (size_t)reply->merged_count * MERGE_NUMBERS;
    if (reply->merged_count)
        at = mempcpy(at, proxy->merged.items + proxy->merged.count,
                     reply->merged_count * sizeof(struct merge_notice));

    /* In order, so that the program can close them in runs. */
    numbers_sort(&proxy->recalled);
    reply->recalled_count = (uint32_t)min64(proxy->recalled.count, NOTICES_MAX);
    proxy->recalled.count -= reply->recalled_count;
    uint32_t *pages = (void *)at;
    for (uint32_t i = 0; i < reply->recalled_count; i++)
        *pages++ = (uint32_t)proxy->recalled.items[proxy->recalled.count + i];

    struct numbers aging = {0};
    map_each (entry, &proxy->user.aging)
        if (aging.count == NOTICES_MAX || numbers_add(&aging, entry->key))
            break;
    numbers_sort(&aging);
    for (; reply->aging_count < aging.count; reply->aging_count++)
        map_remove(&proxy->user.aging, *pages++ = (uint32_t)aging.items[reply->aging_count]);
    numbers_free(&aging);
    return (uint8_t *)pages;
}

/* Returns whether it is running. It needs the node's latch. */
static bool settle_state(struct proxy *proxy)
{
    struct node_user *user = &proxy->user;
    if (user->running || *proxy->state & STATE_RUNNING)
        return true;
    proxy->program->running &= ~proxy->bit;
    bool has_notices = proxy->recalled.count || proxy->merged.count || user->aging.count || proxy->is_lost;

    /* A reader that has seen a commit on its way to the disk must end by a call, which waits for that. */
    *proxy->state = user->node && !has_notices && !user->seen_lsn ? 0 : STATE_CALL;
    if (proxy->program->server->stopping)
        *proxy->state |= STATE_CALL;
    return false;
}

void proxy_settle(struct proxy *proxy)
{
    node_lock(node_of(proxy));
    (void)settle_state(proxy);
    node_unlock(node_of(proxy));
}

uint8_t *proxy_report(struct proxy *proxy, struct reply *reply)
{
    node_lock(node_of(proxy));
    uint8_t *body = take_notices(proxy, reply);
    reply->has_more = proxy->recalled.count || proxy->merged.count;
    reply->is_lost = proxy->is_lost;
    reply->page_count = proxy->user.page_count;
    reply->savepoint = node_savepoint(&proxy->user);
    reply->running = settle_state(proxy);
    node_unlock(node_of(proxy));
    return body;
}

void proxy_free(struct proxy *proxy)
{
    numbers_free(&proxy->recalled);
    numbers_free(&proxy->merged);
    free(proxy);
}

void proxy_end(struct proxy *proxy)
{
    struct node_server *server = proxy->program->server;
    struct database *database = proxy->database;
    struct node *node = node_of(proxy);
    bool runs = proxy_runs(proxy);
    proxy->program->proxies[lowest_bit(proxy->bit)] = NULL;
    if (runs && server->stopped) { /* its program may still be at work, so it keeps its pages to the end */
        node_lock(node);
        proxy->user.has_begun = NULL;
        proxy->state = &server->no_state;
        node_unlock(node);
        latch_lock(&server->latch.latch);
        list_append(&database->stuck, &proxy->in_stuck);
        latch_unlock(&server->latch.latch);
        return;
    }
    if (runs)
        node_abort_orphan(node, &proxy->user);
    proxy->program->running &= ~proxy->bit;
    if (proxy->user.node) {
        node_lock(node);
        node_detach(&proxy->user);
        node_unlock(node);
    }
    proxy_free(proxy);
    database_put(database);
}
