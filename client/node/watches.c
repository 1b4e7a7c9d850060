/* For backups: telling a user which pages may have changed. The node sees its own changes as it logs them.
 * Any other node needs an exclusive grant to change a page that the user has read, and the server sees that.
 */
#include "client/node/state.h"

void watch_end(struct node_user *user)
{
    user->watches = false;
    page_set_free(&user->changed);
}

void watches_end(struct node *node)
{
    list_each (at, &node->users)
        watch_end(user_at(at));
}

int watches_note(struct node *node, struct extent_pages pages)
{
    int rc = BESS_OK;
    node->is_watched = false;
    list_each (at, &node->users) {
        node->is_watched |= user_at(at)->watches;
        if (!rc && user_at(at)->watches)
            rc = page_set_add(&user_at(at)->changed, pages);
    }
    return rc;
}

/* A running user gives the pages back when its transaction ends. Without memory for that, they are waited
 * for. */
static void ask_for(struct node_user *writer, const struct extent_pages *pages)
{
    for (struct run run = {0, 0}; pages_next_run(pages, 1, &run);) {
        if (user_holds(writer, run.first) != LOCK_EXCLUSIVE)
            continue;
        if (user_runs(writer))
            (void)numbers_add(&writer->watched, run.first);
        else
            cache_take(writer, run, LOCK_SHARED);
    }
}

static int look(struct node *node, struct node_user *user, const struct coming *coming,
                struct watched *watched)
{
    list_each (at, &node->users)
        for (size_t i = 0; user_at(at) != user && i < coming->count; i++)
            ask_for(user_at(at), &coming->extents[i]);
    int rc = node->link->calls->watch(node->link, coming, watched);
    for (uint32_t i = 0; !rc && i < watched->count; i++)
        rc = watches_note(node, watched->extents[i]);
    if (rc) { /* the server tells each thing once */
        watches_end(node);
        return rc;
    }
    watched->count = page_set_take(&user->changed, watched->extents, WATCHED_MAX);
    watched->has_more |= user->changed.extents.count > 0;
    return BESS_OK;
}

static int begin(struct node *node, struct node_user *user, const struct coming *coming,
                 struct watched *watched)
{
    if (node->away)
        return fail(BESS_UNAVAILABLE, "the data is checked out; call bess_checkin before a backup");
    cache_recall_all(user);

    /* A checkpoint that is under way may have begun before the log was to be archived. */
    int rc = node->link->calls->write(node->link);
    if (rc)
        return rc;
    watch_end(user);
    user->watches = node->is_watched = true;
    return look(node, user, coming, watched);
}

static int end_call(struct node *node, struct node_user *user, int status)
{
    node->needs_server |= status < 0 && !node->link->joined && !node->away;
    if (!status)
        node->link->calls->poll(node->link);
    user->page_count = node->link->page_count;
    node_unlock(node);
    return status;
}

static int take_step(struct node *node, struct node_user *user, enum watch_step step,
                     const struct coming *coming, struct watched *watched)
{
    if (step == WATCH_BEGIN)
        return begin(node, user, coming, watched);
    if (step == WATCH_END) {
        watch_end(user);
        return BESS_OK;
    }
    if (!user->watches)
        return WATCH_LOST;
    return step == WATCH_LOOK ? look(node, user, coming, watched) : node->link->calls->write(node->link);
}

int node_watch(struct node *node, struct node_user *user, enum watch_step step, const struct coming *coming,
               struct watched *watched)
{
    *watched = (struct watched){0};
    node_lock(node);
    return end_call(node, user, take_step(node, user, step, coming, watched));
}

/* With the user's lock on a page, its frame has only what has been committed. */
static int ship_read_pages(struct node *node, const struct node_user *user, const struct extent_pages *pages)
{
    int rc = BESS_OK;
    for (struct run run = {0, 0}; !rc && pages_next_run(pages, 1, &run);)
        rc = user_holds(user, run.first) == LOCK_NONE
                 ? fail(BESS_CONFLICT, "the transaction no longer has page %u", run.first)
                 : cache_ship(node, run.first);
    return rc;
}

int node_survey(struct node *node, struct node_user *user, const struct page_survey *survey, uint64_t *psns)
{
    node_lock(node);
    int rc = user->watches ? ship_read_pages(node, user, &survey->pages) : WATCH_LOST;
    if (!rc)
        rc = node->link->calls->psns(node->link, &survey->pages, node->arrivals, psns);
    if (!rc && survey->lets_go)
        cache_recall_all(user);
    return end_call(node, user, rc);
}
