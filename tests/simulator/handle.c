/* A user's dealings with one node: the node's calls to it, and the bounds of its own.
 *
 * A remote user hears of recalls only when a call returns. It begins a transaction untold if the node has not
 * asked about that since the last one that it ended, and ends it untold if there has still been no call and
 * no question. */
#include "tests/simulator/world.h"

static struct handle *handle_of(struct node_user *in_node)
{
    return CONTAINER_OF(in_node, struct handle, in_node);
}

/* Invariant 8 of the node. */
static struct user *disturb(struct node_user *in_node)
{
    struct handle *handle = handle_of(in_node);
    struct user *user = handle->user;
    if (handle->calling && running_fiber() == user->fiber)
        return user;
    if (in_node->running || handle->untold)
        violation("%s disturbs a running user outside its calls", running_process()->name);
    if (user->remote && !handle->asked)
        violation("%s disturbs a user that could begin at any time", running_process()->name);
    return user;
}

static uint32_t set_of(struct node_user *in_node, uint32_t page)
{
    return page_set(handle_of(in_node)->database, page, 1);
}

static bool age(struct node_user *in_node, uint32_t page)
{
    return disturb(in_node)->drafted & set_of(in_node, page) ||
           (lock_set_mode(&in_node->granted, page) != LOCK_NONE && one_in(3));
}

static void hear_recalls(const struct handle *handle)
{
    struct user *user = handle->user;
    uint32_t pages = user->recalled & all_pages(handle->database);
    user->readable &= ~pages;
    user->writable &= ~pages;
    user->recalled &= ~pages;
}

static void recall(struct node_user *in_node, uint32_t page)
{
    struct user *user = disturb(in_node);
    uint32_t set = set_of(in_node, page);
    if (user->drafted & set)
        violation("%s has a page recalled that it is changing", running_process()->name);
    if (user->asking & set)
        violation("%s has a page recalled that it is asking for", running_process()->name);
    user->copied &= ~set;
    user->recalled |= set;
    if (!user->remote)
        hear_recalls(handle_of(in_node));
}

static void settle(struct node_user *in_node)
{
    disturb(in_node);
}

static void merged(struct node_user *in_node, uint32_t page, struct grains grains)
{
    (void)grains;
    marks[MARK_MERGE]++;
    marks[MARK_MERGE_BESIDE_UNLOGGED] += (disturb(in_node)->drafted & set_of(in_node, page)) != 0;
}

static bool has_begun(struct node_user *in_node)
{
    struct handle *handle = handle_of(in_node);
    marks[MARK_FOUND_RUNNING] += handle->untold && !handle->calling;
    handle->asked = true;
    return handle->untold;
}

static bool has_gone(struct node_user *in_node)
{
    marks[MARK_GONE_WHILE_WAITING] += handle_of(in_node)->user->killed;
    return handle_of(in_node)->user->killed;
}

void handle_attach(struct handle *handle)
{
    struct user *user = handle->user;
    handle->in_node = (struct node_user){user->remote ? NULL : age,
                                         recall,
                                         settle,
                                         merged,
                                         user->remote ? has_begun : NULL,
                                         user->remote ? has_gone : NULL,
                                         .in_place = user->in_place};
    handle->begun = handle->untold = false;
    handle->asked = true;
    node_attach(user->client->databases[handle->database].node, &handle->in_node);
}

void handle_detach(struct handle *handle)
{
    node_detach(&handle->in_node);
    handle->user->copied &= ~all_pages(handle->database);
    handle->user->recalled |= all_pages(handle->database);
    hear_recalls(handle);
}

void handle_call(struct handle *handle)
{
    handle->calling = true;
    if (handle->untold && !node_finds_running(handle->in_node.node, &handle->in_node))
        violation("%s denies a transaction that began untold", running_process()->name);
    handle->untold = false;
}

int handle_return(struct handle *handle, int status)
{
    handle->calling = false;
    hear_recalls(handle);
    return status;
}

static bool lease_lasts(const struct handle *handle)
{
    return world.now_ms < handle->in_node.node->link->lease_end_ms;
}

static bool others_run(const struct handle *handle)
{
    each_user (other, handle->user->client)
        if (other != handle->user && other->handles[handle->database].in_node.running)
            return true;
    return false;
}

int handle_begin(struct handle *handle)
{
    struct node *node = handle->in_node.node;
    if (handle->user->remote && !handle->asked && !handle->in_node.retries && lease_lasts(handle)) {
        trace(running_process(), "begins untold");
        handle->begun = handle->untold = true;
        return BESS_OK;
    }
    bool waits = !node->link->joined && node->needs_server && others_run(handle);
    handle_call(handle);
    handle->asked = true;
    int rc = handle_return(handle, node_begin(node, &handle->in_node));
    marks[MARK_REJOIN_WAITS_FOR_USER] += waits && !rc;
    handle->begun = !rc;
    return rc;
}

bool handle_ends_untold(struct handle *handle)
{
    if (!handle->untold || handle->asked || !lease_lasts(handle))
        return false;
    marks[MARK_ENDED_UNTOLD]++;
    handle->begun = handle->untold = false;
    return true;
}

void handle_ended(struct handle *handle)
{
    handle->begun = false;
    if (!handle->user->remote)
        return;
    node_lock(handle->in_node.node);
    hear_recalls(handle);
    handle->asked = false;
    node_unlock(handle->in_node.node);
}

void handle_answer_clock(struct handle *handle)
{
    for (int i = 0; handle->user->remote && handle->in_node.aging.count && i < PAGES; i++) {
        if (database_of(i) != handle->database || handle->user->drafted >> i & 1 ||
            !map_get(&handle->in_node.aging, page_number(i)) || one_in(3))
            continue;
        marks[MARK_RELEASED]++;
        handle_call(handle);
        node_release(handle->in_node.node, &handle->in_node, page_number(i));
        handle_return(handle, BESS_OK);
    }
}

void handle_replace(struct handle *handle)
{
    struct node *node = handle->in_node.node;
    marks[MARK_ORPHAN] += handle->begun;
    for (int i = 0; handle->begun && handle->user->in_place && i < PAGES; i++) {
        const struct frame *frame = map_get(&node->frames, page_number(i));
        marks[MARK_ORPHAN_WITH_UNSHIPPED] +=
            database_of(i) == handle->database && handle->user->writable >> i & 1 && frame && frame->last_lsn;
    }
    handle->calling = running_fiber()->rolling_back = true;
    node_abort_orphan(node, &handle->in_node);
    handle->calling = running_fiber()->rolling_back = handle->untold = false;
    handle->asked = true;
    node_lock(node);
    handle_detach(handle);
    handle_attach(handle);
    node_unlock(node);
}
