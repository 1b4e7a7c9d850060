/* The serial history. It knows only what users ask and are told, and nothing of locks, logs or PSNs.
 *
 * A transaction takes its place in the order when its user asks to commit. That is between its beginning and
 * its end, so if each one that succeeds read the latest contents as of then, the history is strictly
 * serializable. A crash leaves the commits that were not yet durable in doubt, until reads show how many of
 * them were kept. */
#include "tests/simulator/world.h"

#include "bess/base/checksum.h"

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
    static const uint8_t zeros[PAGE_BYTES];
    commits[0] = (struct commit){DURABLE, 0, {.written = (1U << PAGES) - 1}};
    for (int i = 0; i < PAGES; i++)
        commits[0].view.present[i] = checksum(zeros, sizeof zeros, 0);
    commit_count = 1;
}

static bool wrote(uint32_t commit, int index)
{
    return commits[commit].view.written >> index & 1;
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
    for (int index = 0; index < PAGES; index++) {
        for (uint32_t i = view->sources[index] + 1; view->read >> index & 1 && i < commit; i++) {
            if (!wrote(i, index) || commits[i].state == LOST)
                continue;
            if (commits[i].state != IN_DOUBT)
                violation("commit %u read page %c from commit %u, and missed commit %u", commit, 'A' + index,
                          view->sources[index], i);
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

/* Even an attempt that will fail must see the pages as they all were at one time. */
static void check_consistent(const struct client *client)
{
    const struct view *view = &client->view;
    uint32_t newest = 0;
    for (int index = 0; index < PAGES; index++)
        newest = max32(newest, view->sources[index]);
    for (int index = 0; index < PAGES; index++)
        for (uint32_t i = view->sources[index] + 1; view->read >> index & 1 && i <= newest; i++)
            if (wrote(i, index) && commits[i].state >= LAZY)
                violation("%s sees commit %u, but page %c from before commit %u", client->process.name,
                          newest, 'A' + index, i);
}

void history_read(struct client *client, int index, uint64_t contents)
{
    struct view *view = &client->view;
    const char *name = client->process.name;
    if (view->read >> index & 1) {
        if (contents != view->present[index])
            violation("page %c changed under a transaction of %s", 'A' + index, name);
        return;
    }
    uint32_t source = commit_count - 1;
    while (!wrote(source, index) || commits[source].view.present[index] != contents)
        if (source-- == 0)
            violation("%s finds in page %c what nobody committed", name, 'A' + index);
    trace(&client->process, "reads %c from commit %u", 'A' + index, source);
    if (commits[source].state < IN_DOUBT)
        violation("%s reads page %c from commit %u, which did not happen", name, 'A' + index, source);

    /* Once another process has seen a commit, no crash may take it back. */
    if (commits[source].state != DURABLE && commits[source].life != client->process.life)
        keep(commits[source].life, source);
    view->read |= 1U << index;
    view->sources[index] = source;
    view->found[index] = view->present[index] = contents;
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
