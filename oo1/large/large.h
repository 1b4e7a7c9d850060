/* A large object: streaming beside a plain file, and inserts beside those into a small one. */
#pragma once

#include "oo1/memory/gauge.h"
#include "oo1/settings.h"

enum { CHUNK_BYTES = 1 << 20, INSERT_BYTES = 100, INSERTS_IN_RUN = 100 };
enum stream { STREAM_WRITE, STREAM_COLD_READ, STREAM_WARM_READ, STREAM_COUNT };

struct insert_kind {
    const char *name;
    bool anywhere, durable;
};

enum { INSERT_KINDS = 4 };
extern const struct insert_kind insert_kinds[INSERT_KINDS];

struct large_results {
    struct {
        double bess_us, file_us;
    } streams[STREAM_COUNT];
    struct {
        double small_us, big_us; /* medians */
    } inserts[INSERT_KINDS];
    struct footprint peak; /* while streaming */
    uint64_t disk_bytes;
};

/* Fails if any byte comes back wrong. */
bool large_measure(const struct settings *settings, struct large_results *results);
bool large_report(const struct settings *settings, const struct large_results *results);
