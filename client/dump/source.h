/* A stream of text as UTF-8, however it was saved. */
#pragma once

#include "bess/bess.h"

#include <iconv.h>
#include <stdbool.h>

enum { SOURCE_BYTES = 64 << 10 };

/* Set the first two, and leave the rest zero. */
struct source {
    int descriptor;
    bess_progress *progress;
    uint64_t done, total; /* bytes; the total is known only for a file */
    bool begun, ended;
    const char *encoding; /* NULL for UTF-8 */
    iconv_t converter;
    size_t raw_size;
    char raw[SOURCE_BYTES];
};

/* Fills some of SOURCE_BYTES. *size is 0 only at the end. */
int source_read(struct source *source, char *text, size_t *size);
void source_close(struct source *source);
