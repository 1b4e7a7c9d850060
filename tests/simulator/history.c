/* The serial history. It knows only what users ask and are told, and nothing of locks, logs or PSNs.
 *
 * A transaction takes its place in the order when its user asks to commit. That is between its beginning and
 * its end, so if each one that succeeds read the latest contents as of then, the history is strictly
 * serializable. A crash leaves the commits that were not yet durable in doubt, until reads show how many of
 * them were kept. There is one history for all the databases, so a commit is kept or lost in all at once.
 * If a log has its home elsewhere, they are in doubt all along: it may be recovered while its process lives.
 */
#include "tests/simulator/world.h"

enum { COMMITS_MAX = 1 << 14 };

/* The first is the empty database. */
static struct commit {
    enum { LOST, PROPOSED, IN_DOUBT, LAZY, DURABLE } state;
    uint64_t life; /* of its process */
    enum promise promise;
    uint32_t logged_before; /* the first commit to be asked for after this was known to be in the log */
    struct view view;
    bool is_revocable, has_failed;
    uint64_t logs; /* the objects of the databases whose logs it is in */
} commits[COMMITS_MAX];
static uint32_t commit_count;

_Static_assert(OBJECTS == 64, "a set of objects is one word");

void history_begin(void)
{
    commits[0] = (struct commit){DURABLE, .view.written = UINT64_MAX};
    for (int i = 0; i < OBJECTS; i++)
        commits[0].view.present[i] = empty_contents(i % PAGE_OBJECTS);
    commit_count = 1;
}

static const char *name_of(int object)
{
    static char name[3];
    name[0] = (char)('A' + object / PAGE_OBJECTS);
    name[1] = (char)('0' + object % PAGE_OBJECTS);
    return name;
}

static bool wrote(uint32_t commit, int object)
{
    return commits[commit].view.written >> object & 1;
}

static uint64_t objects_of(int database)
{
    uint64_t second = UINT64_MAX << FIRST_PAGES * PAGE_OBJECTS;
    return database ? second : ~second;
}

static bool wrote_both(uint32_t commit)
{
    return commits[commit].view.written & objects_of(0) && commits[commit].view.written & objects_of(1);
}

/* A crash keeps a prefix of its process's log. Commits that were under way together may be there in any
 * order. */
static bool is_at_or_before(uint32_t commit, uint32_t other)
{
    return commit == other ||
           (commits[commit].life == commits[other].life && commits[commit].logs & commits[other].logs &&
            commits[commit].logged_before <= other);
}

static bool may_be_lost(uint32_t commit)
{
    return commits[commit].state == IN_DOUBT ||
           (commits[commit].is_revocable && commits[commit].state != DURABLE);
}

static void lose(uint32_t commit)
{
    marks[MARK_COMMIT_IN_DOUBT_LOST]++;
    marks[MARK_COMMIT_OVER_TWO_LOST] += wrote_both(commit);
    for (uint32_t i = commit; i < commit_count; i++)
        if (is_at_or_before(commit, i))
            commits[i].state = LOST;
}

/* Whatever came between a commit and those that it read from must have been lost. */
static void check_current(uint32_t commit)
{
    const struct view *view = &commits[commit].view;
    for (int object = 0; object < OBJECTS; object++) {
        for (uint32_t i = view->sources[object] + 1; view->read >> object & 1 && i < commit; i++) {
            if (!wrote(i, object) || commits[i].state == LOST)
                continue;
            if (!may_be_lost(i) || (commits[i].life == commits[commit].life && commits[i].state == LAZY))
                violation("commit %u read %s from commit %u, and missed commit %u", commit, name_of(object),
                          view->sources[object], i);
            lose(i);
        }
    }
}

static void keep(uint32_t last)
{
    for (uint32_t i = 1; i <= last; i++) {
        if (commits[i].state == LOST || commits[i].state == DURABLE || !is_at_or_before(i, last))
            continue;
        marks[MARK_COMMIT_IN_DOUBT_KEPT] += commits[i].state == IN_DOUBT;
        marks[MARK_COMMIT_OVER_TWO_KEPT] += commits[i].state == IN_DOUBT && wrote_both(i);
        check_current(i);
        commits[i].state = DURABLE;
    }
}

static void note_logged(struct commit *commit)
{
    commit->state = commit->state == PROPOSED ? LAZY : commit->state;
    commit->logged_before = min32(commit->logged_before, commit_count);
}

/* Even an attempt that will fail must see a database's objects as they all were at one time. One server knows
 * nothing of a lease that has run out at another. */
static void check_consistent(const struct user *user, int database)
{
    const struct view *view = &user->view;
    uint64_t read = view->read & objects_of(database);
    uint32_t newest = 0;
    for (uint64_t rest = read; rest; rest &= rest - 1)
        newest = max32(newest, view->sources[lowest_bit(rest)]);
    for (uint64_t rest = read; rest; rest &= rest - 1) {
        int object = (int)lowest_bit(rest);
        for (uint32_t i = view->sources[object] + 1; i <= newest; i++)
            if (wrote(i, object) && commits[i].state >= LAZY &&
                (!may_be_lost(i) || commits[i].life == user->client->process.life))
                violation("%s sees commit %u, but %s from before commit %u", user->client->process.name,
                          newest, name_of(object), i);
    }
}

void history_read(struct user *user, int object, uint64_t contents)
{
    struct view *view = &user->view;
    const struct client *client = user->client;
    const char *name = client->process.name;
    if (view->read >> object & 1) {
        if (contents != view->present[object])
            violation("%s changed under a transaction of %s", name_of(object), name);
        return;
    }
    uint32_t source = commit_count - 1;
    while (!wrote(source, object) || commits[source].view.present[object] != contents)
        if (source-- == 0)
            violation("%s finds in %s what nobody committed", name, name_of(object));
    trace(&client->process, "reads %s from commit %u", name_of(object), source);
    /* A process whose log has been recovered may go on until its transaction ends. */
    if (commits[source].state == LOST &&
        !(commits[source].is_revocable && commits[source].life == client->process.life &&
          !commits[source].has_failed))
        violation("%s reads %s from commit %u, which did not happen", name, name_of(object), source);

    /* A commit gives its pages up before it returns. */
    if (commits[source].state == PROPOSED) {
        marks[MARK_READ_BEFORE_COMMIT_RETURNS]++;
        note_logged(&commits[source]);
    }

    /* Once another process has seen a commit, no crash may take it back. */
    if (commits[source].state != DURABLE && commits[source].life != client->process.life)
        keep(source);
    view->read |= UINT64_C(1) << object;
    view->sources[object] = source;
    view->found[object] = view->present[object] = contents;
    check_consistent(user, database_of(object / PAGE_OBJECTS));
}

uint32_t history_propose(const struct user *user, enum promise promise)
{
    require(commit_count < COMMITS_MAX);
    trace(running_process(), "asks for commit %u", commit_count);
    uint64_t logs = has_several_logs(user->client) ? 0 : UINT64_MAX;
    for (int database = 0; database < DATABASES; database++)
        logs |= user->view.written & objects_of(database) ? objects_of(database) : 0;
    commits[commit_count] = (struct commit){PROPOSED,   running_process()->life,         promise, UINT32_MAX,
                                            user->view, user->client->home != HOME_DISK, false,   logs};
    return commit_count++;
}

void history_decide(uint32_t commit, int status)
{
    struct commit *decided = &commits[commit];
    if (status == BESS_OUTCOME_UNKNOWN) /* it is in doubt once its process has ended */
        return;
    if (!status && decided->state == LOST && decided->promise == PROMISE_ALL)
        violation("commit %u has been lost, and then succeeds", commit);
    decided->has_failed = status;
    if (status && decided->state != PROPOSED && decided->state != LOST)
        violation("commit %u has been seen, and then fails", commit);
    if (status) {
        decided->state = LOST;
        return;
    }
    trace(running_process(), "has commit %u", commit);
    marks[MARK_COMMIT]++;
    marks[MARK_COMMIT_OVER_TWO] += wrote_both(commit);
    note_logged(decided);
    check_current(commit);
    if (decided->promise == PROMISE_ALL)
        keep(commit);
    for (int object = 0; decided->promise != PROMISE_NOTHING && object < OBJECTS; object++) {
        uint32_t source = decided->view.sources[object];
        if (commits[source].promise == PROMISE_ALL && commits[source].state != DURABLE)
            keep(source);
    }
}

void history_flushed(const struct process *process)
{
    for (uint32_t i = commit_count - 1; i > 0; i--)
        if (commits[i].life == process->life && commits[i].state == LAZY)
            keep(i);
}

void history_crashed(const struct process *process)
{
    for (struct commit *commit = commits; commit < commits + commit_count; commit++)
        if (commit->life == process->life && commit->state != DURABLE && commit->state != LOST)
            commit->state = commit->view.written ? IN_DOUBT : LOST;
}
