#include "oo1/host/json.h"
#include "oo1/large/large.h"

#include <bess/bess.h>
#include <inttypes.h>

static const char *const stream_names[STREAM_COUNT] = {"write", "cold read", "warm read"};

static double mib_per_second(const struct settings *settings, double us)
{
    return mebibytes(settings->object_bytes) / us * 1e6;
}

static double ratio(uint64_t over, uint64_t under)
{
    return (double)over / (double)under;
}

static void print_table(const struct settings *settings, const struct large_results *results)
{
    printf("A large object of %g MiB, with a cache of %g MiB, seed %" PRIu64 ".\n\n",
           mebibytes(settings->object_bytes), mebibytes(settings->cache_bytes), settings->seed);
    printf("%-20s %12s %12s %8s\n", "stream, MiB/s", "BeSS", "plain file", "ratio");
    for (enum stream stream = 0; stream < STREAM_COUNT; stream++) {
        double bess_us = results->streams[stream].bess_us, file_us = results->streams[stream].file_us;
        printf("  %-18s %12.0f %12.0f %8.2f\n", stream_names[stream], mib_per_second(settings, bess_us),
               mib_per_second(settings, file_us), file_us / bess_us);
    }
    printf("\n%-20s %12s %12s %8s\n", "insert, us", "this object", "1 MiB", "ratio");
    for (size_t kind = 0; kind < INSERT_KINDS; kind++) {
        double big_us = results->inserts[kind].big_us, small_us = results->inserts[kind].small_us;
        printf("  %-18s %12.1f %12.1f %8.2f\n", insert_kinds[kind].name, big_us, small_us, big_us / small_us);
    }
    printf(
        "\nStreaming peaked at %.1f MiB of true use, which is %.2f times the cache, and %.1f MiB resident.\n"
        "The closed database took %.2f times the object's size on disk. Every byte came back right.\n",
        mebibytes(results->peak.used), ratio(results->peak.used, settings->cache_bytes),
        mebibytes(results->peak.resident), ratio(results->disk_bytes, settings->object_bytes));
}

static json_t *json_report(const struct settings *settings, const struct large_results *results)
{
    json_t *streams = json_object(), *inserts = json_object();
    for (enum stream stream = 0; stream < STREAM_COUNT; stream++) {
        double bess_us = results->streams[stream].bess_us, file_us = results->streams[stream].file_us;
        json_object_set_new(streams, stream_names[stream],
                            json_pack("{sf sf sf}", "bess_mib_per_second", mib_per_second(settings, bess_us),
                                      "file_mib_per_second", mib_per_second(settings, file_us), "ratio",
                                      file_us / bess_us));
    }
    for (size_t kind = 0; kind < INSERT_KINDS; kind++) {
        double big_us = results->inserts[kind].big_us, small_us = results->inserts[kind].small_us;
        json_object_set_new(
            inserts, insert_kinds[kind].name,
            json_pack("{sf sf sf}", "big_us", big_us, "small_us", small_us, "ratio", big_us / small_us));
    }
    return json_pack("{ss ss sI sI sI sI so so sf sf sf sf}", "benchmark", "large", "version", BESS_VERSION,
                     "object_bytes", (json_int_t)settings->object_bytes, "runs", (json_int_t)settings->runs,
                     "seed", (json_int_t)settings->seed, "cache_bytes", (json_int_t)settings->cache_bytes,
                     "streams", streams, "inserts", inserts, "true_use_mib", mebibytes(results->peak.used),
                     "true_use_over_cache", ratio(results->peak.used, settings->cache_bytes), "resident_mib",
                     mebibytes(results->peak.resident), "disk_over_size",
                     ratio(results->disk_bytes, settings->object_bytes));
}

bool large_report(const struct settings *settings, const struct large_results *results)
{
    if (settings->json)
        return print_json(json_report(settings, results));
    print_table(settings, results);
    return true;
}
