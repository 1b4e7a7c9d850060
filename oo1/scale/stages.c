#include "oo1/scale/stages.h"

#include "oo1/host/host.h"
#include "oo1/host/usage.h"
#include "oo1/host/workspace.h"
#include "oo1/memory/gauge.h"
#include "oo1/network/child.h"
#include "oo1/speed/median.h"

/* Transactions, in all or for each of the settings' runs. */
enum { OPENS = 5, UPDATES_OF_ALL = 3, LOOKUPS_PER_RUN = 2, TRAVERSALS_PER_RUN = 2, UPDATES_PER_RUN = 100 };

const char *const stage_names[STAGE_COUNT] = {"load", "work", "work before the kill", "recovered parts"};

struct job {
    enum stage stage;
    struct subject *subject;
    struct store store;
};

/* Sets `us` to the median. */
static bool repeat(struct job *self, enum operation operation, uint32_t count, double *us)
{
    double *times = calloc(count, sizeof *times);
    if (!times)
        return complain("out of memory");
    bool ok = true;
    for (uint32_t i = 0; ok && i < count; i++) {
        struct request request = workload_next(&self->subject->workload, operation);
        struct answer answer;
        double start = clock_us();
        ok = store_perform(&self->store, &request, &answer);
        times[i] = clock_us() - start;
        answer_add(&self->subject->answer, answer);
    }
    *us = median(times, count);
    free(times);
    return ok;
}

static bool perform(struct job *self, enum operation operation, uint32_t count)
{
    return repeat(self, operation, count, &(double){0});
}

/* For transactions that each do so many units of work. */
static bool time_units(struct job *self, enum operation operation, uint32_t count, uint32_t units,
                       enum scale_figure figure)
{
    double us = 0;
    bool ok = repeat(self, operation, count, &us);
    self->subject->figures[figure] = us * 1e3 / units;
    return ok;
}

static bool open_store(struct job *self)
{
    return self->store.kind->open(&self->store);
}

/* The time includes reading one part, since a store may put work off until its first transaction. */
static bool time_cold_open(struct job *self, double *us)
{
    const struct request first = {OPERATION_LOOKUP, 1, .ids = &(uint32_t){1}};
    struct answer answer = {0};
    if (!files_evict(self->store.kind->name))
        return false;
    double start = clock_us();
    bool ok = open_store(self) && store_perform(&self->store, &first, &answer);
    *us = clock_us() - start;
    answer_add(&self->subject->answer, answer);
    return ok && store_close(&self->store);
}

/* `work` leaves the store closed. */
static bool watch(struct job *self, bool (*work)(struct job *self), struct footprint *peak,
                  enum scale_figure disk)
{
    struct gauge gauge;
    if (!gauge_start(&gauge))
        return false;
    uint64_t bytes = 0;
    bool ok = work(self) && gauge_read(&gauge, peak) && files_measure(self->store.kind->name, &bytes);
    gauge_stop(&gauge);
    self->subject->figures[disk] = mebibytes(bytes);
    return ok;
}

static bool time_load(struct job *self)
{
    double start = clock_us();
    bool ok = open_store(self) && perform(self, OPERATION_LOAD, 1) && store_close(&self->store);
    self->subject->figures[SCALE_LOAD_NS] = (clock_us() - start) * 1e3 / self->subject->settings.parts;
    return ok;
}

static bool load(struct job *self)
{
    struct footprint peak;
    if (!watch(self, time_load, &peak, SCALE_LOADED_DISK_MIB))
        return false;
    double times[OPENS];
    for (int i = 0; i < OPENS; i++)
        if (!time_cold_open(self, &times[i]))
            return false;
    self->subject->figures[SCALE_OPEN_US] = median(times, OPENS);
    self->subject->figures[SCALE_LOAD_USED_MIB] = mebibytes(peak.used);
    return true;
}

/* Closes the store, so that the bytes include the pages whose writing it has put off. */
static bool time_small_commits(struct job *self)
{
    double *figures = self->subject->figures, before = device_written_bytes();
    uint32_t count = self->subject->settings.runs * UPDATES_PER_RUN;
    bool ok =
        repeat(self, OPERATION_UPDATE_ONE, count, &figures[SCALE_UPDATE_ONE_US]) && store_close(&self->store);
    figures[SCALE_WRITTEN_BYTES] = before < 0 ? -1 : (device_written_bytes() - before) / count;
    return ok;
}

static bool open_and_scan(struct job *self)
{
    return open_store(self) && perform(self, OPERATION_SCAN, 1);
}

static bool time_work(struct job *self)
{
    uint32_t runs = self->subject->settings.runs, parts = self->subject->settings.parts;
    return open_and_scan(self) &&
           time_units(self, OPERATION_LOOKUP, runs * LOOKUPS_PER_RUN, LOOKUP_PARTS, SCALE_LOOKUP_NS) &&
           time_units(self, OPERATION_TRAVERSE, runs * TRAVERSALS_PER_RUN, TRAVERSAL_VISITS,
                      SCALE_TRAVERSE_NS) &&
           time_small_commits(self) && open_and_scan(self) &&
           time_units(self, OPERATION_UPDATE_ALL, UPDATES_OF_ALL, parts, SCALE_UPDATE_ALL_NS) &&
           time_units(self, OPERATION_INSERT, runs, INSERT_PARTS, SCALE_INSERT_NS) &&
           store_close(&self->store);
}

static bool work(struct job *self)
{
    struct footprint peak;
    if (!watch(self, time_work, &peak, SCALE_WORKED_DISK_MIB))
        return false;
    self->subject->figures[SCALE_WORK_USED_MIB] = mebibytes(peak.used);
    self->subject->figures[SCALE_WORK_RESIDENT_MIB] = mebibytes(peak.resident);
    return true;
}

/* The same work at every size. The store stays open for the kill. */
static bool commit_some(struct job *self)
{
    uint32_t runs = self->subject->settings.runs;
    return open_store(self) && perform(self, OPERATION_INSERT, runs) &&
           perform(self, OPERATION_UPDATE_ONE, runs * UPDATES_PER_RUN);
}

/* The scan finds a part too many, and the audit anything else. */
static bool recover(struct job *self)
{
    struct subject *subject = self->subject;
    if (!time_cold_open(self, &subject->figures[SCALE_RECOVER_US]))
        return false;
    subject->settings.cache_bytes = subject->audit_cache_bytes;
    struct request request = workload_next(&subject->workload, OPERATION_AUDIT);
    if (!open_and_scan(self) || !store_perform(&self->store, &request, &subject->audit))
        return false;
    answer_add(&subject->answer, subject->audit);
    return true;
}

/* Changes the child's copy of the subject, and sends that back. */
static bool serve_stage(int socket, const void *argument)
{
    static bool (*const stages[STAGE_COUNT])(struct job * self) = {load, work, commit_some, recover};
    struct job self = *(const struct job *)argument;
    bool ok = stages[self.stage](&self) && send_whole(socket, self.subject, sizeof *self.subject);
    if (ok && self.stage == STAGE_CRASH)
        ok = receive_whole(socket, &(char){0}, 1); /* nothing comes but the kill */
    return store_close(&self.store) && ok;
}

bool stage_run(enum stage stage, struct subject *subject)
{
    struct job job = {stage, subject, {.kind = subject->kind, .settings = &subject->settings}};
    struct child child;
    subject->answer = (struct answer){0};
    if (stop_signal() || !child_start(&child, subject->kind->name, serve_stage, &job))
        return false;
    bool received = receive_whole(child.socket, subject, sizeof *subject);
    return (received && stage == STAGE_CRASH ? child_kill(&child) : child_finish(&child)) && received;
}
