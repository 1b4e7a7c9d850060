#include "oo1/scale/scale.h"

#include "oo1/host/host.h"
#include "oo1/host/workspace.h"
#include "oo1/speed/median.h"

enum { ROUNDS_MAX = 5, PAGE_BYTES = 4096, CACHE_BYTES_MIN = 64 << 10 };

static const uint32_t rounds_by_size[SCALE_SIZES] = {ROUNDS_MAX, 3, 1};

struct trial {
    struct scale_results *results;
    struct scale_size *size;
    struct settings settings; /* for this size */
    struct workload workload;
    struct subject subjects[STORES_MAX];
    double figures[SCALE_FIGURES][STORES_MAX][ROUNDS_MAX];
};

static uint64_t cache_of(uint64_t bytes)
{
    return bytes > CACHE_BYTES_MIN ? bytes - bytes % PAGE_BYTES : CACHE_BYTES_MIN;
}

/* The stores take turns at each stage, a different one first in each round. */
static bool run_stage(struct trial *trial, enum stage stage, uint32_t round)
{
    size_t count = trial->results->store_count;
    struct subject *subjects = trial->subjects;
    for (size_t i = 0; i < count; i++)
        if (!stage_run(stage, &subjects[(round + i) % count]))
            return false;
    for (size_t i = 1; i < count; i++)
        if (!answers_agree(stage_names[stage], subjects[0].kind, subjects[0].answer, subjects[i].kind,
                           subjects[i].answer))
            return false;
    return true;
}

static bool run_round(struct trial *trial, uint32_t round)
{
    const struct scale_results *results = trial->results;
    struct scale_size *size = trial->size;
    for (size_t i = 0; i < results->store_count; i++) {
        trial->settings.cache_bytes = i == SCALE_TENTH ? size->tenth_cache_bytes : size->whole_cache_bytes;
        trial->subjects[i] = (struct subject){.kind = results->kinds[i],
                                              .settings = trial->settings,
                                              .audit_cache_bytes = size->whole_cache_bytes,
                                              .workload = trial->workload};
    }
    for (enum stage stage = 0; stage < STAGE_COUNT; stage++)
        if (!run_stage(trial, stage, round))
            return false;
    size->audit = trial->subjects[0].audit;
    for (size_t i = 0; i < results->store_count; i++) {
        for (enum scale_figure figure = 0; figure < SCALE_FIGURES; figure++)
            trial->figures[figure][i][round] = trial->subjects[i].figures[figure];
        if (!files_remove(results->kinds[i]->name))
            return false;
    }
    return true;
}

static bool measure_size(struct trial *trial, uint32_t parts, uint32_t rounds)
{
    trial->settings.parts = parts;
    struct scale_size *size = trial->size;
    *size = (struct scale_size){
        .parts = parts,
        .rounds = rounds < trial->settings.runs ? rounds : trial->settings.runs,
        .whole_cache_bytes = cache_of(2 * (uint64_t)most_parts(&trial->settings) * PART_BYTES),
        .tenth_cache_bytes = cache_of((uint64_t)parts * PART_BYTES / 10),
    };
    workload_start(&trial->workload, parts, trial->settings.seed);
    bool ok = workload_generate(&trial->workload);
    for (uint32_t round = 0; ok && round < size->rounds; round++)
        ok = run_round(trial, round);
    workload_free(&trial->workload);
    for (size_t i = 0; i < trial->results->store_count; i++)
        for (enum scale_figure figure = 0; figure < SCALE_FIGURES; figure++)
            size->figures[figure][i] = median(trial->figures[figure][i], size->rounds);
    return ok;
}

bool scale_measure(const struct settings *settings, const struct store_kind *const *peers,
                   struct scale_results *results)
{
    static struct store_kind tenth; /* for a name and a folder of its own */
    tenth = store_bess;
    tenth.name = "bess-tenth";
    *results = (struct scale_results){.kinds = {&store_bess, &tenth}, .store_count = SCALE_FIRST_PEER};
    while (*peers)
        results->kinds[results->store_count++] = *peers++;

    struct trial *trial = calloc(1, sizeof *trial);
    if (!trial)
        return complain("out of memory");
    trial->results = results;
    trial->settings = *settings;
    bool ok = true;
    for (uint32_t i = 0, divisor = SCALE_SPAN; ok && i < SCALE_SIZES; i++, divisor /= SCALE_STEP) {
        trial->size = &results->sizes[i];
        ok = measure_size(trial, settings->parts / divisor, rounds_by_size[i]);
    }
    free(trial);
    return ok;
}
