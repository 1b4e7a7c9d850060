/* A dump's text on its way out. A failure stays in `status`, and later calls do nothing.
 *
 * A transaction may be run again after some of its text has gone. The next attempt then writes nothing until
 * it has come as far, and goes on only if its text has been the same. */
#pragma once

#include "bess/base/error.h"

enum { WRITER_BYTES = 64 << 10 };

struct writer {
    int descriptor, status;
    bess_progress *progress; /* is asked whether to stop, when a write has been held up */
    uint64_t done, total;    /* what it is told */
    uint64_t size, sum;      /* of this attempt's text; the sum is of whole buffers */
    uint64_t sent, sent_sum;
    char buffer[WRITER_BYTES];
};

void writer_start_again(struct writer *writer);

/* Sends the last of the text. */
int writer_finish(struct writer *writer);

/* As it is. */
void write_text(struct writer *writer, const char *text);
void write_count(struct writer *writer, uint64_t count);

/* A comma, a key that needs no escapes, and a number. */
void write_member(struct writer *writer, const char *key, uint64_t count);

/* JSON values. A string is UTF-8; numbers are `size` bytes. */
void write_string(struct writer *writer, const char *text, size_t size);
void write_name(struct writer *writer, const char *name);
void write_bytes(struct writer *writer, const uint8_t *bytes, size_t size);
void write_number(struct writer *writer, int kind, const uint8_t *bytes, size_t size);
