/* A fresh handle's scan of a list of objects, beside as many bytes over bare TCP. */
#include "oo1/host/host.h"
#include "oo1/network/server.h"
#include "oo1/network/tcp.h"
#include "oo1/speed/median.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

enum { RECORD_BYTES = 1024, CACHE_SPARE_BYTES = 1 << 20 };

typedef struct record record;
struct record {
    BESS_REF(record) next;
    char filler[RECORD_BYTES - 2 * sizeof(uint64_t)];
    uint64_t number;
};

static const bess_field record_fields[] = {BESS_LINK(record, next), BESS_FIELD(record, filler),
                                           BESS_FIELD(record, number)};
static const bess_type record_type = BESS_TYPE(record, record_fields);

/* A database is open in one process at a time, so each source has a copy. */
static const char *const folders[] = {
    [FROM_CLEAR] = "fetch-clear", [FROM_TLS] = "fetch-tls", [FROM_EMBEDDED] = "fetch-embedded"};

struct sources {
    uint64_t bytes;
    struct server servers[TRANSPORT_COUNT];
    struct sender sender;
};

static int build_list(bess_db *db, void *count)
{
    BESS_REF(record) last = NULL;
    for (uint64_t number = 0; number < *(uint64_t *)count; number++) {
        BESS_REF(record) added = bess_new(db, &record_type);
        (*added)->number = number;
        memset((*added)->filler, 'x', sizeof(*added)->filler);
        if (last)
            (*last)->next = added;
        else
            bess_set_root(db, "first", added);
        last = added;
    }
    return 0;
}

/* Counts the records that are in their right places. */
static int scan_list(bess_db *db, void *count)
{
    uint64_t number = 0;
    for (BESS_REF(record) at = bess_root(db, "first", &record_type); at && (*at)->number == number;
         at = (*at)->next)
        number++;
    *(uint64_t *)count = number;
    return 0;
}

/* With a cache that holds all the records. */
static bool open_list(const struct server *server, const char *folder, uint64_t bytes, unsigned flags,
                      bess_db **db)
{
    char start[URI_BYTES], uri[2 * URI_BYTES];
    if (server)
        server_uri(server, 0, start);
    else
        snprintf(start, sizeof start, "file:%s/" SERVED_NAME "?wait=30s", folder);
    snprintf(uri, sizeof uri, "%s&cache=%ju", start, (uintmax_t)(2 * bytes + CACHE_SPARE_BYTES));
    return succeeded(bess_open(uri, flags, db));
}

static bool load(const char *folder, uint64_t bytes)
{
    if (mkdir(folder, 0700) != 0)
        return complain("could not make \"%s\": %s", folder, strerror(errno));
    bess_db *db;
    uint64_t count = bytes / RECORD_BYTES;
    bool ok =
        open_list(NULL, folder, bytes, BESS_CREATE, &db) && succeeded(bess_run(db, 0, build_list, &count));
    return succeeded(bess_close(db)) && ok && !stop_signal();
}

static bool time_scan(const struct sources *sources, enum source source, double *us, uint64_t *messages)
{
    const struct server *server = source == FROM_EMBEDDED ? NULL : &sources->servers[source];
    bess_db *db;
    uint64_t count = 0, before = 0;
    bool ok =
        open_list(server, folders[source], sources->bytes, BESS_READ_ONLY, &db) && messages_sent(db, &before);
    double start = clock_us();
    ok = ok && succeeded(bess_run(db, BESS_READ_ONLY, scan_list, &count));
    *us = clock_us() - start;
    ok = ok && messages_sent(db, messages);
    *messages -= before;
    return succeeded(bess_close(db)) && ok &&
           (count == sources->bytes / RECORD_BYTES ||
            complain("the scan of %s went wrong at record %ju", folders[source], (uintmax_t)count));
}

static bool time_source(const struct sources *sources, enum source source, double *us, uint64_t *messages)
{
    if (source <= FROM_EMBEDDED)
        return time_scan(sources, source, us, messages);
    return sender_time(&sources->sender, sources->bytes, source == FROM_TCP_FRESH, us);
}

/* Run 0 does not count: it brings the files into the kernel's cache, and opens TCP's window. */
static bool time_runs(const struct sources *sources, uint32_t runs, struct fetch_result *results)
{
    double times[SOURCE_COUNT][1 + RUNS_MAX];
    for (uint32_t run = 0; run <= runs; run++) {
        for (uint32_t turn = 0; turn < SOURCE_COUNT; turn++) {
            enum source source = (run + turn) % SOURCE_COUNT;
            if (stop_signal() ||
                !time_source(sources, source, &times[source][run], &results[source].messages))
                return false;
        }
    }
    for (enum source source = 0; source < SOURCE_COUNT; source++)
        results[source].mib_per_s =
            (double)sources->bytes / (1 << 20) / median(times[source] + 1, runs) * 1e6;
    return true;
}

bool fetch_measure(const struct settings *settings, struct fetch_result results[SOURCE_COUNT])
{
    struct sources sources = {.bytes = settings->scan_bytes};
    bool ok = true;
    for (enum source source = 0; ok && source <= FROM_EMBEDDED; source++)
        ok = load(folders[source], sources.bytes);
    for (enum transport transport = 0; ok && transport < TRANSPORT_COUNT; transport++)
        ok = server_start(&sources.servers[transport], folders[transport], transport);
    ok = ok && sender_start(&sources.sender) && time_runs(&sources, settings->runs, results);
    for (enum transport transport = 0; transport < TRANSPORT_COUNT; transport++)
        ok = server_stop(&sources.servers[transport]) && ok;
    return sender_stop(&sources.sender) && ok;
}
