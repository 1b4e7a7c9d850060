/* Runs a script's transaction on a node, with the calls that bess_run would make. */
#include "tests/simulator/world.h"

#include <ctype.h>
#include <errno.h>

struct savepoint {
    uint64_t lsns[DATABASES];
    struct view view;
};

static int use_object(struct user *user, char step, int index, int object)
{
    int rc = user_read_object(user, index, object, step == 'w' ? LOCK_EXCLUSIVE : LOCK_SHARED);
    if (!rc && step == 'w')
        user_change(user, index, object);
    return rc;
}

static int write_page(struct user *user, int index, bool restructuring)
{
    int rc = user_read_page(user, index, LOCK_EXCLUSIVE), chosen = (int)below(PAGE_OBJECTS);
    for (int object = 0; !rc && object < PAGE_OBJECTS; object++)
        if (restructuring || object == chosen)
            user_change(user, index, object);
    bool puts_off = user->client->threads && !user->client->in_place && one_in(2);
    return rc || puts_off ? rc : user_log(user, 1U << index);
}

static bool is_running(struct user *user)
{
    each_handle (handle, user)
        if (handle->begun)
            return true;
    return false;
}

static void prepare(struct user *user, struct handle *handle, uint64_t wait_ms)
{
    handle->in_node.read_only = user->terms.read_only;
    handle->in_node.no_restore = user->terms.no_restore;
    handle->in_node.demotes = user->client->demotes;
    handle->in_node.retries = user->terms.retries;
    handle->in_node.patience_ms = user->terms.patience_ms;
    handle->in_node.wait_ms = wait_ms;
}

/* A transaction over both databases may begin in the other at once, if that takes no wait. */
static int begin(struct user *user, struct handle *handle)
{
    if (handle->begun)
        return BESS_OK;
    bool is_first = !is_running(user);
    if (is_first) {
        user->view = (struct view){0};
        user->client->fetched = user->client->cached_in_use = user->used = user->used_whole = 0;
    }
    for (uint64_t end_ms = world.now_ms + user->terms.wait_ms; !handle->in_node.node;
         fiber_await(user, end_ms))
        if (world.now_ms >= end_ms || user->client->closing || user->killed)
            return fail(BESS_UNAVAILABLE, "the database is not open");
    prepare(user, handle, user->terms.wait_ms);
    int rc = handle_begin(handle);
    struct handle *other = &user->handles[!handle->database];
    if (!rc && is_first && user->terms.patience_ms && other->in_node.node && !user->client->in_place &&
        one_in(2)) {
        prepare(user, other, 0);
        client_check(user->client, handle_begin(other), "begin at once");
        prepare(user, other, user->terms.wait_ms);
    }
    return rc;
}

static int use_page(struct user *user, const char *step)
{
    int index = step[1] - 'A', rc = begin(user, handle_for(user, index));
    if (!rc && strchr("wmR", *step))
        rc = user_grow(user, index);
    /* A reader has nothing to find beyond the end. */
    if (rc || page_number(index) >= handle_for(user, index)->in_node.node->link->page_count)
        return rc;
    if (*step == 'g' || *step == 'G') {
        user_guess(user, index, *step == 'g' ? LOCK_SHARED : LOCK_EXCLUSIVE);
        return BESS_OK;
    }
    if (isdigit(step[2]))
        return use_object(user, *step, index, step[2] - '0');
    if (*step == 'r' || *step == 'R')
        return user_read_page(user, index, *step == 'r' ? LOCK_SHARED : LOCK_EXCLUSIVE);
    return write_page(user, index, *step == 'm');
}

static void end(struct user *user)
{
    user_discard(user);
    each_handle (handle, user) {
        if (!handle->begun || handle_ends_untold(handle))
            continue;
        handle_call(handle);
        running_fiber()->rolling_back = true;
        node_abort(handle->in_node.node, &handle->in_node);
        running_fiber()->rolling_back = false;
        handle_return(handle, BESS_OK);
        handle_ended(handle);
    }
}

/* Random faults seldom fall just here. */
static void cause_doubt(size_t databases)
{
    struct process *process = running_process();
    struct simulated_disk *disk = process->disk;
    if (world.shortages && one_in(8 * world.doubt_odds)) {
        disk->fault = (struct fault){OPERATION_WRITE, disk->counts[OPERATION_WRITE] + 1, false, EIO};
    } else if (databases > 1 && one_in(world.doubt_odds)) {
        process->fuse = 1 + below(3);
        process->fuse_cuts_power = !one_in(3);
    }
}

static int commit_together(struct handle *const *handles, size_t count, bool lazy)
{
    struct node_user *users[DATABASES] = {&handles[0]->in_node};
    for (size_t i = 0; i < count; i++) {
        handle_call(handles[i]);
        users[i] = &handles[i]->in_node;
    }
    uint64_t checkpoints = users[0]->node->checkpoints;
    uint32_t disk_calls = running_fiber()->disk_calls;
    if (world.doubt_odds)
        cause_doubt(count);
    bool forces = !lazy && users[0]->transaction;
    int rc = client_check(handles[0]->user->client, node_commit(users, count, lazy), "commit");
    marks[MARK_TWO_PHASES] += !rc && count > 1 && handles[0]->user->client->home;
    marks[MARK_SHARED_FORCE] += !rc && forces && running_fiber()->disk_calls == disk_calls;
    if (users[0]->node->checkpoints > checkpoints)
        watch_checkpoint(&handles[0]->user->client->databases[handles[0]->database]);
    for (size_t i = 0; i < count; i++)
        handle_return(handles[i], rc);
    for (size_t i = 0; !rc && i < count; i++)
        handle_ended(handles[i]);
    return rc;
}

/* Where the transaction only read, it may end first and by itself. */
static int commit(struct user *user, bool lazy)
{
    int rc = is_running(user) ? user_log(user, UINT32_MAX) : begin(user, user->handles);
    if (rc)
        return rc;
    lazy &= !has_several_logs(user->client); /* the history knows of one order for a process */
    bool changed = user->handles[0].in_node.transaction || user->handles[1].in_node.transaction;
    uint32_t proposal = history_propose(user, !lazy ? PROMISE_ALL : changed ? PROMISE_NOTHING : PROMISE_SEEN);
    struct handle *together[DATABASES];
    size_t count = 0;
    bool apart =
        has_several_logs(user->client) || (!user->client->in_place && user->terms.patience_ms && one_in(2));
    each_handle (handle, user) {
        if (rc || !handle->begun || ((lazy || changed) && handle_ends_untold(handle)))
            continue;
        if (apart && !handle->in_node.transaction)
            rc = commit_together(&handle, 1, lazy || changed);
        else
            together[count++] = handle;
    }
    if (!rc && count)
        rc = commit_together(together, count, lazy);
    history_decide(proposal, rc);
    return rc;
}

/* The program acts on what it has read, though it commits nothing. */
static int confirm(struct user *user)
{
    if (!is_running(user))
        return BESS_OK;
    user->view.written = 0;
    uint32_t proposal = history_propose(user, PROMISE_SEEN);
    int rc = BESS_OK;
    each_handle (handle, user) {
        if (rc || !handle->begun)
            continue;
        handle_call(handle);
        rc = handle_return(handle, node_confirm(handle->in_node.node, &handle->in_node));
    }
    history_decide(proposal, client_check(user->client, rc, "confirm"));
    end(user);
    return rc;
}

static int save(struct user *user, struct savepoint *savepoint)
{
    int rc = user_log(user, UINT32_MAX);
    *savepoint = (struct savepoint){.view = is_running(user) ? user->view : (struct view){0}};
    each_handle (handle, user)
        savepoint->lsns[handle->database] = node_savepoint(&handle->in_node);
    return rc;
}

/* What it read after the savepoint, it has still read. */
static int roll_back(struct user *user, const struct savepoint *savepoint)
{
    struct view *view = &user->view;
    view->written = savepoint->view.written;
    user_discard(user);
    for (int i = 0; i < OBJECTS; i++)
        view->present[i] = view->written >> i & 1 ? savepoint->view.present[i] : view->found[i];
    int rc = BESS_OK;
    each_handle (handle, user) {
        if (rc || !handle->begun)
            continue;
        handle_call(handle);
        rc = handle_return(
            handle, node_rollback(handle->in_node.node, &handle->in_node, savepoint->lsns[handle->database]));
    }
    return rc;
}

static int check_out(struct user *user)
{
    struct handle *handle = user->handles;
    int rc = begin(user, handle);
    if (!rc)
        rc = roll_back(user, &(struct savepoint){0});
    if (rc)
        return rc;
    struct node *node = handle->in_node.node;
    node->rehearsal_evictions = node->evictions;
    handle_call(handle);
    rc = handle_return(handle, node_checkout(node, &handle->in_node, 1));
    marks[MARK_CHECKED_OUT] += !rc;
    return rc;
}

/* The steps that the node would take of its own accord, in its own time. */
static int prompt_node(struct user *user, const char *step)
{
    int index = *step == 's' ? step[1] - 'A' : 0, rc = BESS_OK;
    struct node *node = handle_for(user, index)->in_node.node;
    if (!node)
        return BESS_OK;
    node_lock(node);
    if (*step == 'p')
        rc = node->link->calls->write(node->link);
    else if (*step == 'k')
        rc = log_space_checkpoint(node);
    else if (!node->latch || !cache_is_being_changed(node, page_number(index)))
        rc = cache_ship(node, page_number(index));
    if (*step == 's')
        node->link->calls->poll(node->link);
    node_unlock(node);
    return rc;
}

/* Where an extent lies, and which of its zero pages have blocks, must never show in any page. */
static int place_extent(struct user *user, int index)
{
    static const char *const areas[] = {"", BESS_MAIN, "a", "b"};
    struct handle *handle = handle_for(user, index);
    int rc = begin(user, handle);
    if (rc)
        return rc;
    struct node *node = handle->in_node.node;
    struct placement placement = {.extent = extent_of(min32(page_number(index), node->link->page_count)),
                                  .is_wish = one_in(2)};
    snprintf(placement.area, sizeof placement.area, "%s", areas[below(COUNT_OF(areas))]);
    memset(placement.unused, one_in(2) ? 0xff : 0, sizeof placement.unused);
    handle_call(handle);
    rc = handle_return(handle, node_place(node, &placement));
    marks[MARK_PLACED] += !rc;
    return rc;
}

static int take_step(struct user *user, const char *step, struct savepoint *savepoint)
{
    switch (*step) {
    case 'c':
    case 'l':
        return commit(user, *step == 'l');
    case 'v':
        return confirm(user);
    case 'o':
        return check_out(user);
    case 'x':
        end(user);
        return BESS_OK;
    case '(':
        return save(user, savepoint);
    case ')':
        return roll_back(user, savepoint);
    case '.':
        user_linger(user, 1 + delay_ms(100));
        return BESS_OK;
    case 'a':
        return place_extent(user, step[1] - 'A');
    case 's':
    case 'p':
    case 'k':
        return prompt_node(user, step);
    default:
        return use_page(user, step);
    }
}

static int attempt(struct user *user)
{
    struct savepoint savepoint = {0};
    int rc = BESS_OK;
    trace(running_process(), "runs \"%s\"", user->script);
    each_handle (handle, user)
        if (handle->begun)
            prepare(user, handle, user->terms.wait_ms);
    for (const char *step = user->script; !rc && *step; step += strcspn(step, " "), step += *step == ' ')
        rc = user->killed ? fail(BESS_INVALID, "the program has gone") : take_step(user, step, &savepoint);
    if (client_check(user->client, rc, "go on") && !user->killed)
        end(user);
    return rc;
}

/* Mostly short, for a deadlock holds up everyone behind it; but now and then as long as any holder needs. */
static uint64_t choose_patience_ms(const struct user *user)
{
    enum { FIRST_MS = 50 };
    uint32_t least_ms = FIRST_MS << lowest_bit(user->terms.retries + 1);
    uint32_t databases = user->handles[0].begun | user->handles[1].begun << 1;
    for (const char *at = user->script + 1; *at; at++)
        databases |= isupper(*at) && at[-1] != ' ' ? 1U << database_of(*at - 'A') : 0;
    return databases & (databases - 1) ? least_ms + below(least_ms) : 0;
}

int script_run(struct user *user)
{
    enum { FREE_RETRIES = 3, SHIFT_MAX = 5 };
    struct terms *terms = &user->terms;
    bool continues = is_running(user);
    uint64_t deadline_ms = world.now_ms + user->client->wait_ms;
    terms->read_only = !continues && !strpbrk(user->script, "wmR");
    terms->no_restore = one_in(3);
    terms->wait_ms = user->client->wait_ms;
    for (terms->retries = 0;; terms->retries++) {
        terms->patience_ms = choose_patience_ms(user);
        int rc = attempt(user);
        if (rc != BESS_CONFLICT || continues || world.now_ms >= deadline_ms || user->killed)
            return rc;
        terms->wait_ms = deadline_ms - world.now_ms;
        if (terms->retries > FREE_RETRIES)
            user_linger(user, 1 + below(1U << min32(terms->retries - FREE_RETRIES, SHIFT_MAX)));
    }
}
