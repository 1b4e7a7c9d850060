#include "tests/damage/trial.h"

#include "bess/base/error.h"
#include "bess/format/label.h"
#include "server/storage/area.h"
#include "tests/damage/ledger.h"

#include <inttypes.h>
#include <stdarg.h>
#include <sys/mman.h>

struct outcome {
    bool opened;
    struct failure failure;
    uint64_t commits;
};

int open_placed(const struct moment *moment, bool relocated, bess_db **db)
{
    struct area_label label;
    memcpy(&label, image_find(&moment->image, DATA)->bytes + sizeof(struct label_head), sizeof label);
    void *squatter = MAP_FAILED;
    if (relocated)
        squatter = mmap((void *)label.home, PAGE_BYTES, PROT_NONE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0);
    int rc = bess_open(FOLDER, 0, db);
    if (squatter != MAP_FAILED)
        munmap(squatter, PAGE_BYTES);
    require(rc || !relocated || counter(*db, "relocated"));
    return rc;
}

/* Reading again after a commit shows up damage that makes the allocator hand out space in use. */
static int use(bess_db *db, bool by_call, uint64_t *commits)
{
    int rc = ledger_check(db, by_call, commits);
    if (!rc)
        rc = ledger_add_stranger(db);
    return rc ? rc : ledger_check(db, by_call, commits);
}

static struct outcome examine(const struct moment *moment, unsigned way)
{
    struct outcome outcome = {0};
    bess_db *db;
    int rc = open_placed(moment, way & 2, &db);
    outcome.opened = !rc;
    failure_keep(&outcome.failure, rc ? rc : use(db, way & 1, &outcome.commits));
    rc = bess_close(db);
    if (!outcome.failure.status)
        failure_keep(&outcome.failure, rc);
    if (outcome.failure.status >= 0)
        *outcome.failure.message = '\0';
    return outcome;
}

struct trial trial_begin(const struct moment *moment, const char *part)
{
    image_put(&moment->image, FOLDER);
    return (struct trial){.moment = moment, .part = part, .named = part};
}

static bool names_place(const struct trial *trial, const char *message)
{
    size_t length = strlen(trial->unit);
    for (const char *at = message; (at = strstr(at, trial->unit)); at += length) {
        char *end;
        uint64_t number = strtoull(at + length, &end, 10);
        if (end != at + length && number >= trial->first && number <= trial->last)
            return true;
    }
    return false;
}

/* What is wrong with an outcome, or NULL. */
static const char *fault_in(const struct trial *trial, const struct outcome *outcome)
{
    const struct failure *failure = &outcome->failure;
    uint64_t commits = trial->moment->commits;
    if (failure->status == WRONG_DATA)
        return "wrong data was read";
    if (outcome->commits &&
        (outcome->commits + trial->may_lose < commits || outcome->commits > commits + trial->may_gain))
        return "another commit was read";
    if (!failure->status)
        return trial->verdict == MUST_REFUSE ? "nothing was noticed" : NULL;
    if (trial->verdict == MUST_WORK)
        return "it should have worked";
    /* What is met only in the course of a write stops all writing, and that is always BESS_IO. */
    if (failure->status != BESS_CORRUPT && !(failure->status == BESS_IO && outcome->opened))
        return "the status is not BESS_CORRUPT";
    if (!strstr(failure->message, trial->named))
        return "the message does not name the file";
    return trial->unit && !names_place(trial, failure->message) ? "the message does not name the place"
                                                                : NULL;
}

bool trial_judge(const struct trial *trial, const char *format, ...)
{
    static uint64_t ways;
    if (!ways)
        ways = test_seed() | 1;
    unsigned way = random_below(&ways, 4);

    struct outcome outcome = examine(trial->moment, way);
    bool refused = outcome.failure.status;
    const char *stage = "", *fault = fault_in(trial, &outcome);
    if (!fault && !outcome.opened) {
        stage = "after it was put back, ";
        image_put(&trial->moment->image, trial->part);
        outcome = examine(trial->moment, way);
        fault = fault_in(&(struct trial){.moment = trial->moment, .verdict = MUST_WORK}, &outcome);
    }
    if (!fault)
        return refused;

    char deed[200];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(deed, sizeof deed, format, arguments);
    va_end(arguments);
    ck_abort_msg("%s, %s %s: %s%s (%s, %s; commit %" PRIu64 " of %" PRIu64 ", status %d) %s",
                 trial->moment->name, trial->part, deed, stage, fault, way & 1 ? "by call" : "by pointer",
                 way & 2 ? "relocated" : "at home", outcome.commits, trial->moment->commits,
                 outcome.failure.status, outcome.failure.message);
    return refused;
}
