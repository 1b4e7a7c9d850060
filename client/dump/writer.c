#include "client/dump/writer.h"

#include "bess/base/checksum.h"
#include "bess/base/text.h"
#include "client/dump/format.h"

#include <float.h>
#include <inttypes.h>
#include <jansson.h>
#include <math.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static int send_buffer(struct writer *writer, size_t size)
{
    for (size_t at = 0; at < size;) {
        ssize_t done = write(writer->descriptor, writer->buffer + at, size - at);
        if (done < 0 && errno == EAGAIN)
            (void)poll(&(struct pollfd){writer->descriptor, POLLOUT, 0}, 1, -1);
        else if (done < 0 && errno != EINTR)
            return fail_errno(errno, "could not write the dump");
        at += done > 0 ? (size_t)done : 0;
        int rc = at < size ? writer->progress(NULL, writer->done, writer->total) : BESS_OK;
        if (rc)
            return rc;
    }
    return BESS_OK;
}

static int fail_changed(void)
{
    return fail(BESS_UNAVAILABLE, "the dump lost its locks or its server, and what it had written has "
                                  "changed since; run it again");
}

static int take_full_buffer(struct writer *writer)
{
    writer->sum = checksum(writer->buffer, WRITER_BYTES, writer->sum);
    if (writer->size <= writer->sent)
        return writer->size < writer->sent || writer->sum == writer->sent_sum ? BESS_OK : fail_changed();
    writer->sent = writer->size;
    writer->sent_sum = writer->sum;
    return send_buffer(writer, WRITER_BYTES);
}

void writer_start_again(struct writer *writer)
{
    writer->size = writer->sum = writer->done = 0;
}

int writer_finish(struct writer *writer)
{
    if (writer->status)
        return writer->status;
    return writer->size < writer->sent ? fail_changed() : send_buffer(writer, writer->size % WRITER_BYTES);
}

static int add(const char *text, size_t size, void *arg)
{
    struct writer *writer = arg;
    while (size && !writer->status) {
        size_t at = writer->size % WRITER_BYTES, step = min64(size, WRITER_BYTES - at);
        memcpy(writer->buffer + at, text, step);
        writer->size += step;
        text += step;
        size -= step;
        if (at + step == WRITER_BYTES)
            writer->status = take_full_buffer(writer);
    }
    return 0;
}

void write_text(struct writer *writer, const char *text)
{
    add(text, strlen(text), writer);
}

void write_count(struct writer *writer, uint64_t count)
{
    char text[20], *end = text + sizeof text, *at = end;
    do
        *--at = (char)('0' + count % 10);
    while (count /= 10);
    add(at, (size_t)(end - at), writer);
}

void write_member(struct writer *writer, const char *key, uint64_t count)
{
    write_text(writer, ",\"");
    write_text(writer, key);
    write_text(writer, "\":");
    write_count(writer, count);
}

/* In ASCII, which no shell or editor will recode. */
void write_string(struct writer *writer, const char *text, size_t size)
{
    json_t *string = json_stringn_nocheck(text, size);
    if (json_dump_callback(string, add, writer, JSON_ENCODE_ANY | JSON_ENSURE_ASCII) && !writer->status)
        writer->status = fail_memory();
    json_decref(string);
}

void write_name(struct writer *writer, const char *name)
{
    char spelt[SPELLING_MAX];
    text_spell_name(name, spelt);
    write_string(writer, spelt, strlen(spelt));
}

void write_bytes(struct writer *writer, const uint8_t *bytes, size_t size)
{
    static const char digits[] = "0123456789abcdef";
    if (text_is_plain(bytes, size)) {
        write_string(writer, (const char *)bytes, size);
        return;
    }
    write_text(writer, "{\"hex\":\"");
    for (size_t at = 0; at < size;) {
        char text[256];
        size_t length = 0;
        for (; at < size && length < sizeof text; at++) {
            text[length++] = digits[bytes[at] >> 4];
            text[length++] = digits[bytes[at] & 15];
        }
        add(text, length, writer);
    }
    write_text(writer, "\"}");
}

static void write_integer(struct writer *writer, bool negative, uint64_t magnitude)
{
    const char *quote = magnitude > EXACT_MAX ? "\"" : "";
    write_text(writer, quote);
    write_text(writer, negative ? "-" : "");
    write_count(writer, magnitude);
    write_text(writer, quote);
}

/* With few digits, but enough to come back the same by way of a double. */
static void spell_finite(double value, bool single, char *text, size_t size)
{
    for (int digits = single ? FLT_DIG : DBL_DIG; digits <= DBL_DECIMAL_DIG; digits++) {
        (void)snprintf(text, size, "%.*g", digits, value);
        double back = strtod(text, NULL);
        if ((single ? (float)back : back) == value)
            return;
    }
}

static void write_float(struct writer *writer, uint64_t bits, bool single)
{
    union {
        uint64_t bits;
        float narrow;
        double wide;
    } number = {bits};
    double value = single ? number.narrow : number.wide;
    char text[32];
    if (bits == (single ? PLAIN_NAN_32 : PLAIN_NAN_64))
        (void)snprintf(text, sizeof text, "\"nan\"");
    else if (isnan(value))
        (void)snprintf(text, sizeof text, "\"nan:%" PRIx64 "\"", bits);
    else if (isinf(value))
        (void)snprintf(text, sizeof text, "\"%sinf\"", value < 0 ? "-" : "");
    else if (bits && value == 0) /* many readers take -0 for an integer, and drop its sign */
        (void)snprintf(text, sizeof text, "-0.0");
    else
        spell_finite(value, single, text, sizeof text);
    write_text(writer, text);
}

void write_number(struct writer *writer, int kind, const uint8_t *bytes, size_t size)
{
    uint64_t bits = 0;
    memcpy(&bits, bytes, size);
    if (kind == BESS_KIND_FLOAT)
        write_float(writer, bits, size == sizeof(float));
    else if (kind == BESS_KIND_SIGNED && bytes[size - 1] >> 7)
        write_integer(writer, true, -bits & bit_span(0, 8 * (uint32_t)size));
    else
        write_integer(writer, false, bits);
}
