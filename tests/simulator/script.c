/* Runs a script's transaction on a node, with the calls that bess_run would make. */
#include "tests/simulator/world.h"

#include <ctype.h>

struct savepoint {
    uint64_t lsn;
    struct view view;
};

static int use_object(struct client *client, char step, int index, int object)
{
    int rc = user_read_object(client, index, object, step == 'w' ? LOCK_EXCLUSIVE : LOCK_SHARED);
    if (!rc && step == 'w')
        user_change(client, index, object);
    return rc;
}

static int write_page(struct client *client, int index, bool restructuring)
{
    int rc = user_read_page(client, index, LOCK_EXCLUSIVE), chosen = (int)below(PAGE_OBJECTS);
    for (int object = 0; !rc && object < PAGE_OBJECTS; object++)
        if (restructuring || object == chosen)
            user_change(client, index, object);
    return rc ? rc : user_log(client, 1U << index);
}

static int use_page(struct client *client, const char *step)
{
    /* A writer makes the database grow, an extent at a time. A reader has nothing to find there. */
    int index = step[1] - 'A', rc = BESS_OK;
    struct run run = {page_number(index), PAGES_PER_EXTENT - index % PAGES_PER_EXTENT};
    while (!rc && strchr("wmR", *step) && run.first >= client->node->link->page_count)
        rc = node_acquire(client->node, &client->user, (struct run){client->node->link->page_count, 1},
                          LOCK_EXCLUSIVE);
    if (rc || run.first >= client->node->link->page_count)
        return rc;
    if (*step == 'g' || *step == 'G') {
        client_check(
            client, node_guess(client->node, &client->user, run, *step == 'g' ? LOCK_SHARED : LOCK_EXCLUSIVE),
            "guess");
        return BESS_OK;
    }
    if (isdigit(step[2]))
        return use_object(client, *step, index, step[2] - '0');
    if (*step == 'r' || *step == 'R')
        return user_read_page(client, index, *step == 'r' ? LOCK_SHARED : LOCK_EXCLUSIVE);
    return write_page(client, index, *step == 'm');
}

static void end(struct client *client)
{
    user_discard(client);
    uint32_t *odds = &client->process.memory_odds, odds_before = *odds;
    *odds = world.rollback_odds;
    node_abort(client->node, &client->user);
    *odds = *odds ? odds_before : 0; /* the shortage may have ended meanwhile */
}

static int commit(struct client *client, bool lazy)
{
    int rc = user_log(client, UINT32_MAX);
    if (rc)
        return rc;
    uint64_t checkpoints = client->node->checkpoints;
    uint32_t proposal = history_propose(client);
    rc = client_check(client, node_commit(&(struct node_user *){&client->user}, 1, lazy), "commit");
    history_decide(proposal, rc, lazy);
    marks[MARK_LOG_SPACE_FREED] += client->node->checkpoints > checkpoints;
    return rc;
}

/* What it read after the savepoint, it has still read. */
static int roll_back(struct client *client, const struct savepoint *savepoint)
{
    struct view *view = &client->view;
    view->written = savepoint->view.written;
    user_discard(client);
    for (int i = 0; i < OBJECTS; i++)
        view->present[i] = view->written >> i & 1 ? savepoint->view.present[i] : view->found[i];
    return node_rollback(client->node, &client->user, savepoint->lsn);
}

static int take_step(struct client *client, const char *step, struct savepoint *savepoint)
{
    struct node *node = client->node;
    switch (*step) {
    case 'c':
    case 'l':
        return commit(client, *step == 'l');
    case 'x':
        end(client);
        return BESS_OK;
    case '(': {
        int rc = user_log(client, UINT32_MAX);
        *savepoint = (struct savepoint){node_savepoint(&client->user), client->view};
        return rc;
    }
    case ')':
        return roll_back(client, savepoint);
    case '.':
        client_linger(client, 1 + delay_ms(100));
        return BESS_OK;
    case 's': {
        int rc = cache_ship(node, page_number(step[1] - 'A'));
        node->link->calls->poll(node->link);
        return rc;
    }
    case 'p':
        return node->link->calls->write(node->link);
    case 'k':
        return log_space_checkpoint(node);
    default:
        return use_page(client, step);
    }
}

static int begin(struct client *client)
{
    client->view = (struct view){0};
    client->fetched = client->cached_in_use = client->used_whole = 0;
    return node_begin(client->node, &client->user);
}

static int attempt(struct client *client)
{
    struct savepoint savepoint = {0};
    int rc = BESS_OK;
    trace(&client->process, "runs \"%s\"", client->script);
    for (const char *step = client->script; !rc && *step; step += strcspn(step, " "), step += *step == ' ') {
        if (!client->user.running && !strchr("spk.", *step))
            rc = begin(client);
        if (!rc)
            rc = take_step(client, step, &savepoint);
    }
    if (client_check(client, rc, "go on") && client->user.running)
        end(client);
    return rc;
}

int script_run(struct client *client)
{
    enum { FREE_RETRIES = 3, SHIFT_MAX = 5 };
    struct node_user *user = &client->user;
    bool continues = user->running;
    uint64_t deadline_ms = world.now_ms + client->wait_ms;
    user->read_only = !continues && !strpbrk(client->script, "wmR");
    user->wait_ms = client->wait_ms;
    for (user->retries = 0;; user->retries++) {
        int rc = attempt(client);
        if (rc != BESS_CONFLICT || continues || world.now_ms >= deadline_ms)
            return rc;
        user->wait_ms = deadline_ms - world.now_ms;
        if (user->retries > FREE_RETRIES)
            client_linger(client, 1 + below(1U << min32(user->retries - FREE_RETRIES, SHIFT_MAX)));
    }
}
