#include "oo1/large/large.h"

#include "oo1/host/status.h"
#include "oo1/host/workspace.h"
#include "oo1/speed/median.h"
#include "oo1/workload/draw.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum { FAILED = 1 }; /* a body's status, once it has said why */

const struct insert_kind insert_kinds[INSERT_KINDS] = {
    {"middle, lazy", false, false},
    {"middle, durable", false, true},
    {"anywhere, lazy", true, false},
    {"anywhere, durable", true, true},
};

/* Every chunk of a stream is the same random bytes, but for its offset in the first word. */
static uint64_t chunk[CHUNK_BYTES / 8], found[CHUNK_BYTES / 8];

struct object {
    const char *name;
    uint64_t size;
    uint64_t at; /* of an insert */
};

static uint64_t draw_word(uint64_t *random)
{
    uint64_t high = draw_below(random, UINT32_MAX);
    return high << 32 | draw_below(random, UINT32_MAX);
}

static const void *chunk_at(uint64_t at)
{
    chunk[0] = at;
    return chunk;
}

static bool found_chunk(const char *store, uint64_t at, size_t size)
{
    return (size == CHUNK_BYTES && !memcmp(found, chunk_at(at), CHUNK_BYTES)) ||
           complain("%s gave wrong bytes in the mebibyte at %" PRIu64, store, at);
}

static bool run(bess_db *db, unsigned flags, int (*body)(bess_db *, void *), struct object *object)
{
    int rc = bess_run(db, flags, body, object);
    return rc != FAILED && succeeded(rc) && !stop_signal();
}

static int write_object(bess_db *db, void *arg)
{
    const struct object *object = arg;
    void *ref = bess_new(db, &bess_large_type);
    bess_set_root(db, object->name, ref);
    for (uint64_t at = 0; at < object->size && !stop_signal(); at += CHUNK_BYTES)
        bess_large_append(db, ref, chunk_at(at), CHUNK_BYTES);
    return 0;
}

static int read_object(bess_db *db, void *arg)
{
    const struct object *object = arg;
    void *ref = bess_root(db, object->name, &bess_large_type);
    for (uint64_t at = 0; at < object->size && !stop_signal(); at += CHUNK_BYTES)
        if (!found_chunk("BeSS", at, bess_large_read(db, ref, at, found, CHUNK_BYTES)))
            return FAILED;
    return 0;
}

static bool stream_file(uint64_t size, bool writes)
{
    FILE *file = fopen("plain", writes ? "we" : "re");
    bool ok = file && !setvbuf(file, NULL, _IONBF, 0), right = true;
    for (uint64_t at = 0; ok && right && at < size && !stop_signal(); at += CHUNK_BYTES) {
        if (writes)
            ok = fwrite(chunk_at(at), CHUNK_BYTES, 1, file) == 1;
        else
            right = found_chunk("the plain file", at, fread(found, 1, CHUNK_BYTES, file));
    }
    if (!ok || (writes && fdatasync(fileno(file))))
        ok = complain("could not use a plain file: %s", strerror(errno));
    if (file)
        (void)fclose(file);
    return ok && right && !stop_signal();
}

static bool open_store(const struct settings *settings, bess_db **db)
{
    char uri[64];
    (void)snprintf(uri, sizeof uri, "file:store?cache=%" PRIu64, settings->cache_bytes);
    return succeeded(bess_open(uri, BESS_CREATE, db));
}

static bool make_cold(const struct settings *settings, bess_db **db, struct large_results *results)
{
    bool ok = succeeded(bess_close(*db));
    *db = NULL;
    return ok && files_measure("store", &results->disk_bytes) && files_evict(".") && open_store(settings, db);
}

static bool measure_stream(bess_db *db, struct object *big, enum stream stream, struct large_results *results)
{
    bool writes = stream == STREAM_WRITE;
    double start = clock_us();
    bool ok = stream_file(big->size, writes);
    double middle = clock_us();
    ok = ok && run(db, writes ? 0 : BESS_READ_ONLY, writes ? write_object : read_object, big);
    results->streams[stream].file_us = middle - start;
    results->streams[stream].bess_us = clock_us() - middle;
    return ok;
}

static bool measure_streams(const struct settings *settings, bess_db **db, struct object *big,
                            struct large_results *results)
{
    struct gauge gauge;
    if (!gauge_start(&gauge))
        return false;
    bool ok = open_store(settings, db) && measure_stream(*db, big, STREAM_WRITE, results) &&
              make_cold(settings, db, results) && measure_stream(*db, big, STREAM_COLD_READ, results) &&
              measure_stream(*db, big, STREAM_WARM_READ, results) && gauge_read(&gauge, &results->peak);
    gauge_stop(&gauge);
    return ok;
}

static int insert(bess_db *db, void *arg)
{
    const struct object *object = arg;
    bess_large_insert(db, bess_root(db, object->name, &bess_large_type), object->at, chunk + 1, INSERT_BYTES);
    return 0;
}

/* So that the objects keep their sizes, and can be compared with what was written at the end. */
static int take_back(bess_db *db, void *arg)
{
    const struct object *object = arg;
    void *ref = bess_root(db, object->name, &bess_large_type);
    bess_large_read(db, ref, object->at, found, INSERT_BYTES);
    bess_large_delete(db, ref, object->at, INSERT_BYTES);
    if (!memcmp(found, chunk + 1, INSERT_BYTES))
        return 0;
    print_message("BeSS lost the insert at %" PRIu64, object->at);
    return FAILED;
}

static bool time_insert(bess_db *db, struct object *object, struct insert_kind kind, uint64_t draw,
                        double *us)
{
    uint64_t span = kind.anywhere ? object->size : CHUNK_BYTES / 2;
    unsigned flags = kind.durable ? 0 : BESS_LAZY;
    object->at = (object->size - span) / 2 + draw % span;
    double start = clock_us();
    bool ok = run(db, flags, insert, object);
    *us = clock_us() - start;
    return ok && run(db, flags, take_back, object);
}

static bool measure_inserts(const struct settings *settings, bess_db *db, struct object *big,
                            struct large_results *results)
{
    static double small_us[RUNS_MAX * INSERTS_IN_RUN], big_us[RUNS_MAX * INSERTS_IN_RUN];
    struct object small = {"small", CHUNK_BYTES, 0};
    size_t count = (size_t)settings->runs * INSERTS_IN_RUN;
    uint64_t random = settings->seed;
    bool ok = run(db, 0, write_object, &small);
    for (size_t kind = 0; ok && kind < INSERT_KINDS; kind++) {
        for (size_t i = 0; ok && i < count; i++) {
            uint64_t draw = draw_word(&random);
            ok = time_insert(db, &small, insert_kinds[kind], draw, &small_us[i]) &&
                 time_insert(db, big, insert_kinds[kind], draw, &big_us[i]);
        }
        results->inserts[kind].small_us = median(small_us, count);
        results->inserts[kind].big_us = median(big_us, count);
    }
    return ok && run(db, BESS_READ_ONLY, read_object, &small) && run(db, BESS_READ_ONLY, read_object, big);
}

bool large_measure(const struct settings *settings, struct large_results *results)
{
    uint64_t random = settings->seed;
    for (size_t i = 0; i < CHUNK_BYTES / 8; i++)
        found[i] = chunk[i] = draw_word(&random);
    struct object big = {"big", settings->object_bytes, 0};
    bess_db *db = NULL;
    bool ok = measure_streams(settings, &db, &big, results) && measure_inserts(settings, db, &big, results);
    return succeeded(bess_close(db)) && ok;
}
