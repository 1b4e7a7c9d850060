/* Runs a script's transaction on a node, with the calls that bess_run would make. */
#include "tests/simulator/world.h"

#include "bess/base/checksum.h"

struct savepoint {
    uint64_t lsn;
    struct view view;
};

static int acquire(struct client *client, uint32_t page, enum lock_mode mode)
{
    const struct remote_link *remote = client->remote;
    bool ahead = remote->caller.awaited == &remote->ahead.awaited && remote->ahead.run.first == page &&
                 !map_get(&client->node->frames, page);
    uint32_t fetched = client->fetched;
    client->fetched = 0;
    int rc = node_acquire(client->node, &client->user, (struct run){page, 1}, mode);
    if (ahead && !rc)
        marks[client->fetched & page_set(page, 1) ? MARK_READ_AHEAD_DROPPED : MARK_READ_AHEAD_USED]++;
    client->fetched |= fetched;
    return rc;
}

/* As with a mapping, the user asks only for what it has not been granted. */
static int read_page(struct client *client, int index, enum lock_mode mode)
{
    uint32_t page = page_number(index);
    int rc = lock_set_mode(&client->user.granted, page) < mode ? acquire(client, page, mode) : BESS_OK;
    if (!rc)
        history_read(client, index, checksum(frame_bytes(client->node, page), PAGE_BYTES, 0));
    return rc;
}

/* Only a part changes, so a record that replay leaves out is missed even if later ones are there. */
static int write_page(struct client *client, int index)
{
    int rc = read_page(client, index, LOCK_EXCLUSIVE);
    if (rc)
        return rc;
    uint8_t *frame = frame_bytes(client->node, page_number(index));
    uint64_t before[PAGE_WORDS], after[PAGE_WORDS];
    memcpy(before, frame, PAGE_BYTES);
    memcpy(after, frame, PAGE_BYTES);
    struct words changed = {0};
    uint32_t count = 1 + below(one_in(world.large_odds) ? PAGE_WORDS : 8),
             first = below(PAGE_WORDS - count + 1);
    uint64_t stamp = random_next(&world.random);
    for (uint32_t word = first; word < first + count; word++) {
        after[word] = stamp + word;
        changed.bits[word / 64] |= UINT64_C(1) << word % 64;
    }
    if (client->user.in_place)
        memcpy(frame, after, PAGE_BYTES);
    expect_ok(node_update(client->node, &client->user, page_number(index), (const uint8_t *)before,
                          (const uint8_t *)after, &changed));
    client->view.written |= 1U << index;
    client->view.present[index] = checksum(after, PAGE_BYTES, 0);
    return BESS_OK;
}

static int use_page(struct client *client, char step, int index)
{
    /* A writer makes the database grow, an extent at a time. A reader has nothing to find there. */
    struct run run = {page_number(index), PAGES_PER_EXTENT - index % PAGES_PER_EXTENT};
    int rc = BESS_OK;
    while (!rc && step == 'w' && run.first >= node_page_count(client->node))
        rc = node_acquire(client->node, &client->user, (struct run){node_page_count(client->node), 1},
                          LOCK_EXCLUSIVE);
    if (rc || run.first >= node_page_count(client->node))
        return rc;
    if (step == 'g' || step == 'G') {
        client_check(client,
                     node_guess(client->node, &client->user, run, step == 'g' ? LOCK_SHARED : LOCK_EXCLUSIVE),
                     "guess");
        return BESS_OK;
    }
    return step == 'w' ? write_page(client, index) : read_page(client, index, LOCK_SHARED);
}

static void end(struct client *client, bool aborting)
{
    if (aborting)
        node_abort(client->node, &client->user);
    node_end(client->node, &client->user);
}

static int commit(struct client *client, bool lazy)
{
    uint64_t checkpoints = client->node->checkpoints;
    uint32_t proposal = history_propose(client);
    int rc = client_check(client, node_commit(client->node, &client->user, lazy), "commit");
    history_decide(proposal, rc, lazy);
    marks[MARK_LOG_SPACE_FREED] += client->node->checkpoints > checkpoints;
    if (!rc)
        end(client, false);
    return rc;
}

/* What it read after the savepoint, it has still read. */
static int roll_back(struct client *client, const struct savepoint *savepoint)
{
    struct view *view = &client->view;
    view->written = savepoint->view.written;
    for (int i = 0; i < PAGES; i++)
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
        end(client, true);
        return BESS_OK;
    case '(':
        *savepoint = (struct savepoint){node_savepoint(&client->user), client->view};
        return BESS_OK;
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
        return use_page(client, *step, step[1] - 'A');
    }
}

static int begin(struct client *client)
{
    client->view = (struct view){0};
    client->fetched = client->cached_in_use = 0;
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
        end(client, true);
    return rc;
}

int script_run(struct client *client)
{
    enum { FREE_RETRIES = 3, SHIFT_MAX = 5 };
    struct node_user *user = &client->user;
    bool continues = user->running;
    uint64_t deadline_ms = world.now_ms + client->wait_ms;
    user->read_only = !continues && !strpbrk(client->script, "w");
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
