#include "tests/damage/history.h"

#include "tests/damage/ledger.h"

#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

/* Small enough that pages are stolen, and that both logs take checkpoints and recycle segments. */
#define CRAMPED "file:" FOLDER "?cache=192K&log_size=1M"
#define ROOMY "file:" FOLDER "?log_size=4M"

static const struct moment plan[MOMENT_COUNT] = {
    [CLOSED_EARLIER] = {.name = "closed earlier", .commits = 10, .closed = true},
    [CLOSED] = {.name = "closed", .commits = 12, .closed = true},
    [RUNNING_EARLIER] = {.name = "running earlier", .commits = 15},
    [RUNNING] = {.name = "running", .commits = 22},
    [KILLED] = {.name = "killed", .commits = 25},
    [KILLED_AGAIN] = {.name = "killed again", .commits = 29},
    [CLOSED_LATER] = {.name = "closed later", .commits = 31, .closed = true},
};

static void hold_still(void)
{
    (void)raise(SIGSTOP);
}

static void run_cramped(void)
{
    bess_db *db = open_or_create(CRAMPED);
    ledger_advance(db, plan[RUNNING_EARLIER].commits);
    hold_still();
    ledger_advance(db, plan[RUNNING].commits);
    hold_still();
    ledger_advance(db, plan[KILLED].commits);
    ledger_lose(db, hold_still);
}

static void run_roomy(void)
{
    ledger_advance(open_or_create(ROOMY), plan[KILLED_AGAIN].commits);
    hold_still();
}

/* Copies the folder each time that the process holds still, and kills it the last time. */
static void watch(void (*run)(void), struct moment *first, struct moment *last)
{
    pid_t child = fork();
    require(child >= 0);
    if (!child) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        run();
        _exit(1);
    }
    int status = 0;
    for (struct moment *moment = first; moment < last; moment++) {
        require(waitpid(child, &status, WUNTRACED) == child && WIFSTOPPED(status));
        image_take(&moment->image);
        require(kill(child, SIGCONT) == 0);
    }
    require(waitpid(child, &status, WUNTRACED) == child && WIFSTOPPED(status));
    require(kill(child, SIGKILL) == 0 && waitpid(child, &status, 0) == child);
    image_take(&last->image);
}

static void run_and_close(struct moment *moment)
{
    bess_db *db = open_or_create(ROOMY);
    ledger_advance(db, moment->commits);
    expect_ok(bess_close(db));
    image_take(&moment->image);
}

static void live(struct moment moments[MOMENT_COUNT])
{
    memcpy(moments, plan, sizeof plan);
    run_and_close(&moments[CLOSED_EARLIER]);
    run_and_close(&moments[CLOSED]);
    watch(run_cramped, &moments[RUNNING_EARLIER], &moments[KILLED]);
    watch(run_roomy, &moments[KILLED_AGAIN], &moments[KILLED_AGAIN]);
    run_and_close(&moments[CLOSED_LATER]);
    remove_all(FOLDER);
}

static struct moment own_moments[MOMENT_COUNT], twin_moments[MOMENT_COUNT];

static void live_both(void)
{
    const char *temporary = getenv("TMPDIR");
    char folder[PATH_MAX];
    (void)snprintf(folder, sizeof folder, "%s/bess-history-XXXXXX", temporary ? temporary : "/tmp");
    int start = open(".", O_PATH);
    require(mkdtemp(folder) && chdir(folder) == 0);
    live(own_moments);
    live(twin_moments);
    require(fchdir(start) == 0 && close(start) == 0 && rmdir(folder) == 0);
}

void history_add(TCase *tests)
{
    tcase_add_unchecked_fixture(tests, live_both, NULL);
}

const struct moment *moment_of(enum moment_name name)
{
    return &own_moments[name];
}

const struct moment *twin_moment_of(enum moment_name name)
{
    return &twin_moments[name];
}
