#include "tests/network/job.h"

#include <limits.h>

struct place {
    struct job *job;
    const char *step;
};

static void touch(struct job *job, char how, int index)
{
    bess_db *db = index < CELLS ? job->db : job->attached;
    int64_t *number = cell(db, index % CELLS);
    if (how == 'r')
        job->seen = *number;
    else
        ++*(how == 'd' ? (int64_t *)bess_write(db, number, sizeof *number) : number);
}

static void stop(struct job *job, const char *step)
{
    int number = 0;
    for (const char *at = job->script; at <= step; at++)
        number += *at == '|';
    if (number > job->stops)
        job->stops = number;
    await(job->resumes >= number);
}

static int follow(bess_db *db, void *arg)
{
    const struct place *place = arg;
    struct job *job = place->job;
    job->attempts += place->step == job->script;
    for (const char *step = place->step; *step && *step != ')'; step++) {
        if (*step == '!')
            return GIVEN_UP;
        if (*step == '|') {
            stop(job, step);
        } else if (*step == '(') { /* any handle of the group will do */
            (void)bess_run(job->attached ? job->attached : db, 0, follow, &(struct place){job, step + 1});
            step = strchr(step, ')');
        } else if (*step != ' ') {
            touch(job, step[0], step[1] - '0');
            step++;
        }
    }
    return 0;
}

static void *work(void *arg)
{
    struct job *job = arg;
    job->status = bess_run(job->db, job->flags, follow, &(struct place){job, job->script});
    job->ended = true;
    return NULL;
}

static void prepare(struct job *job, unsigned flags, const char *script)
{
    *job = (struct job){.db = job->db, .attached = job->attached, .script = script, .flags = flags};
}

void job_open(struct job *job, const char *uri, const char *attached)
{
    job->attached = NULL;
    expect_ok(bess_open(uri, 0, &job->db));
    if (attached)
        expect_ok(bess_attach(job->db, attached, 0, &job->attached));
}

void job_close(struct job *job)
{
    expect_ok(bess_close(job->db));
    expect_ok(bess_close(job->attached));
}

int job_run(struct job *job, unsigned flags, const char *script)
{
    prepare(job, flags, script);
    work(job);
    return job->status;
}

void job_start(struct job *job, unsigned flags, const char *script)
{
    prepare(job, flags, script);
    require(pthread_create(&job->thread, NULL, work, job) == 0);
}

void job_hold(struct job *job, unsigned flags, const char *script)
{
    job_start(job, flags, script);
    await(job->stops || job->ended);
    require(job->stops);
}

void job_resume(struct job *job)
{
    job->resumes++;
}

int job_finish(struct job *job)
{
    job->resumes = INT_MAX;
    await(job->ended);
    require(pthread_join(job->thread, NULL) == 0);
    return job->status;
}

int64_t job_read(struct job *job, int index)
{
    expect_ok(job_run(job, BESS_READ_ONLY, (char[]){'r', (char)('0' + index), 0}));
    return job->seen;
}
