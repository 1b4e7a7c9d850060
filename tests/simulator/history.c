/* The serial history. It knows only what users ask and are told, and nothing of locks, logs or PSNs.
 *
 * A transaction takes its place in the order when its user asks to commit. That is between its beginning and
 * its end, so if each one that succeeds read the latest contents as of then, the history is strictly
 * serializable. A crash leaves the commits that were not yet durable in doubt, until reads show how many of
 * them were kept. */
#include "tests/simulator/world.h"

enum { COMMITS_MAX = 1 << 14 };

/* The first is the empty database. */
static struct commit {
    enum { LOST, PROPOSED, IN_DOUBT, LAZY, DURABLE } state;
    uint64_t life; /* of its process */
    struct view view;
} commits[COMMITS_MAX];
static uint32_t commit_count;

void history_begin(void)
{
    commits[0] = (struct commit){DURABLE, 0, {.written = (UINT64_C(1) << OBJECTS) - 1}};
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

/* A crash keeps a prefix of its process's commits. */
static void lose(uint32_t commit)
{
    marks[MARK_COMMIT_IN_DOUBT_LOST]++;
    for (uint32_t i = commit; i < commit_count; i++)
        if (commits[i].life == commits[commit].life)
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
            if (commits[i].state != IN_DOUBT)
                violation("commit %u read %s from commit %u, and missed commit %u", commit, name_of(object),
                          view->sources[object], i);
            lose(i);
        }
    }
}

static void keep(uint64_t life, uint32_t last)
{
    for (uint32_t i = 0; i <= last; i++) {
        if (commits[i].life != life || commits[i].state == LOST)
            continue;
        if (commits[i].state == IN_DOUBT) {
            marks[MARK_COMMIT_IN_DOUBT_KEPT]++;
            check_current(i);
        }
        commits[i].state = DURABLE;
    }
}

/* Even an attempt that will fail must see the objects as they all were at one time. */
static void check_consistent(const struct client *client)
{
    const struct view *view = &client->view;
    uint32_t newest = 0;
    for (int object = 0; object < OBJECTS; object++)
        newest = max32(newest, view->sources[object]);
    for (int object = 0; object < OBJECTS; object++)
        for (uint32_t i = view->sources[object] + 1; view->read >> object & 1 && i <= newest; i++)
            if (wrote(i, object) && commits[i].state >= LAZY)
                violation("%s sees commit %u, but %s from before commit %u", client->process.name, newest,
                          name_of(object), i);
}

void history_read(struct client *client, int object, uint64_t contents)
{
    struct view *view = &client->view;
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
    if (commits[source].state < IN_DOUBT)
        violation("%s reads %s from commit %u, which did not happen", name, name_of(object), source);

    /* Once another process has seen a commit, no crash may take it back. */
    if (commits[source].state != DURABLE && commits[source].life != client->process.life)
        keep(commits[source].life, source);
    view->read |= UINT64_C(1) << object;
    view->sources[object] = source;
    view->found[object] = view->present[object] = contents;
    check_consistent(client);
}

uint32_t history_propose(const struct client *client)
{
    require(commit_count < COMMITS_MAX);
    trace(&client->process, "asks for commit %u", commit_count);
    commits[commit_count] = (struct commit){PROPOSED, client->process.life, client->view};
    return commit_count++;
}

void history_decide(uint32_t commit, int status, bool lazy)
{
    commits[commit].state = status ? LOST : LAZY;
    if (status)
        return;
    trace(running_process(), "has commit %u", commit);
    marks[MARK_COMMIT]++;
    check_current(commit);
    if (!lazy)
        keep(commits[commit].life, commit);
}

void history_flushed(const struct process *process)
{
    keep(process->life, commit_count - 1);
}

void history_crashed(const struct process *process)
{
    for (struct commit *commit = commits; commit < commits + commit_count; commit++)
        if (commit->life == process->life && commit->state != DURABLE && commit->state != LOST)
            commit->state = commit->view.written ? IN_DOUBT : LOST;
}
