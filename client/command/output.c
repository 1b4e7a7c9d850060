#include "client/command/output.h"

#include "bess/base/text.h"
#include "client/command/command.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

static int write_error;

static void *allocate(size_t size)
{
    void *memory = malloc(size);
    if (!memory) {
        error_set("out of memory");
        exit(command_failed());
    }
    return memory;
}

void output_begin(void)
{
    json_set_alloc_funcs(allocate, free);
}

void output_flush(void)
{
    if (fflush(stdout) && !write_error)
        write_error = errno;
}

int output_end(void)
{
    output_flush();
    if (write_error)
        return fail_errno(write_error, "could not write to standard output");
    return ferror(stdout) ? fail(BESS_IO, "could not write to standard output") : BESS_OK;
}

void print_escaped(FILE *stream, const char *text)
{
    while (*text) {
        char spelt[5];
        text += text_spell_next(text, spelt);
        (void)fputs(spelt, stream);
    }
}

/* NULL if the text is UTF-8 as it is. */
static json_t *mended_text(const char *text)
{
    size_t size = strlen(text), used = 0;
    char *mended = allocate(3 * size + 1);
    while (*text) {
        uint32_t code;
        size_t length = text_decode(text, strnlen(text, 4), &code);
        memcpy(mended + used, length ? text : "\xef\xbf\xbd", length ? length : 3);
        used += length ? length : 3;
        text += length ? length : 1;
    }
    json_t *value = used == size ? NULL : json_stringn(mended, used);
    free(mended);
    return value;
}

static void mend(json_t *value)
{
    for (size_t i = 0; i < json_array_size(value); i++)
        mend(json_array_get(value, i));
    for (void *at = json_object_iter(value); at; at = json_object_iter_next(value, at)) {
        json_t *member = json_object_iter_value(at);
        const char *text = json_string_value(member);
        json_t *mended = text ? mended_text(text) : NULL;
        if (!mended) {
            mend(member);
            continue;
        }
        char key[64];
        (void)snprintf(key, sizeof key, "%s_hex", json_object_iter_key(at));
        put(value, key, bytes_value((const uint8_t *)text, strlen(text)));
        json_object_iter_set_new(value, at, mended);
    }
}

void print_json(json_t *value)
{
    mend(value);
    (void)json_dumpf(value, stdout, JSON_COMPACT | JSON_ENSURE_ASCII); /* a failure stays with the stream */
    json_decref(value);
}

json_t *text_value(const char *text)
{
    return json_string_nocheck(text);
}

json_t *id_value(uint64_t id)
{
    char text[24];
    (void)snprintf(text, sizeof text, "0x%" PRIx64, id);
    return text_value(text);
}

json_t *count_value(uint64_t count)
{
    return count > INT64_MAX ? id_value(count) : json_integer((json_int_t)count);
}

json_t *bytes_value(const uint8_t *bytes, size_t size)
{
    static const char digits[] = "0123456789abcdef";
    char *text = allocate(2 * size + 1);
    for (size_t i = 0; i < size; i++) {
        uint8_t byte = bytes ? bytes[i] : 0;
        text[2 * i] = digits[byte >> 4];
        text[2 * i + 1] = digits[byte & 15];
    }
    json_t *value = json_stringn_nocheck(text, 2 * size);
    free(text);
    return value;
}

void put(json_t *object, const char *key, json_t *value)
{
    json_object_set_new_nocheck(object, key, value);
}

json_t *add_row(json_t *array)
{
    json_t *row = json_object();
    json_array_append_new(array, row);
    return row;
}
