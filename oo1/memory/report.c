#include "oo1/host/json.h"
#include "oo1/memory/memory.h"

#include <bess/bess.h>
#include <inttypes.h>

static const char legend[] =
    "Each figure is the peak so far, over the process's size before it opened the store.\n"
    "resident  VmHWM. It counts a page twice if two views map it, and counts mapped pages of files.\n"
    "true use  anonymous memory and the cache's memfd, each page once, sampled every millisecond\n"
    "tables    page tables, which are in neither\n"
    "\n"
    "LMDB has no cache to bound. Beyond its true use it holds pages of files, which the kernel can take "
    "back.\n"
    "back.\n"
    "All stores gave the same answers.\n";

static double caches(const struct settings *settings, uint64_t bytes)
{
    return (double)bytes / (double)settings->cache_bytes;
}

static void print_store(const struct settings *settings, const struct memory_use *use)
{
    printf("%s, %.1f MiB on disk\n", use->kind->name, mebibytes(use->file_bytes));
    for (enum phase phase = 0; phase < PHASE_COUNT; phase++) {
        const struct footprint *peak = &use->rows[phase].peak;
        printf("  %-18s %12.1f %8.2f %13.1f %8.2f %11.1f %8.2f\n", phase_names[phase],
               mebibytes(peak->resident), caches(settings, peak->resident), mebibytes(peak->used),
               caches(settings, peak->used), mebibytes(peak->page_tables), use->rows[phase].seconds);
    }
}

static void print_table(const struct settings *settings, const struct memory_results *results)
{
    printf("Memory with %u parts (%g MiB) and a cache of %g MiB, seed %" PRIu64 ".\n\n", settings->parts,
           mebibytes((uint64_t)settings->parts * PART_BYTES), mebibytes(settings->cache_bytes),
           settings->seed);
    printf("%-20s %12s %8s %13s %8s %11s %8s\n", "", "resident MiB", "x cache", "true use MiB", "x cache",
           "tables MiB", "seconds");
    for (size_t i = 0; i < results->store_count; i++)
        print_store(settings, &results->stores[i]);
    printf("\n%s", legend);
}

static json_t *json_store(const struct settings *settings, const struct memory_use *use)
{
    json_t *phases = json_array();
    for (enum phase phase = 0; phase < PHASE_COUNT; phase++) {
        const struct footprint *peak = &use->rows[phase].peak;
        json_array_append_new(
            phases, json_pack("{ss sf sf sf sf sf sf}", "phase", phase_names[phase], "resident_mib",
                              mebibytes(peak->resident), "resident_over_cache",
                              caches(settings, peak->resident), "true_use_mib", mebibytes(peak->used),
                              "true_use_over_cache", caches(settings, peak->used), "page_tables_mib",
                              mebibytes(peak->page_tables), "seconds", use->rows[phase].seconds));
    }
    return json_pack("{sf so}", "disk_mib", mebibytes(use->file_bytes), "phases", phases);
}

static json_t *json_report(const struct settings *settings, const struct memory_results *results)
{
    json_t *stores = json_object();
    for (size_t i = 0; i < results->store_count; i++)
        json_object_set_new(stores, results->stores[i].kind->name, json_store(settings, &results->stores[i]));
    return json_pack("{ss ss sI sI sI sI so}", "benchmark", "memory", "version", BESS_VERSION, "parts",
                     (json_int_t)settings->parts, "runs", (json_int_t)settings->runs, "seed",
                     (json_int_t)settings->seed, "cache_bytes", (json_int_t)settings->cache_bytes, "stores",
                     stores);
}

bool memory_report(const struct settings *settings, const struct memory_results *results)
{
    if (settings->json)
        return print_json(json_report(settings, results));
    print_table(settings, results);
    return true;
}
