#include "client/dump/reader.h"

#include "bess/base/bytes.h"
#include "bess/base/error.h"
#include "bess/base/memory.h"
#include "client/dump/source.h"

#include <inttypes.h>
#include <stdlib.h>

/* The limits are above any record that a dump has. Values are counted since each costs far more in memory
 * than in text. */
enum { RECORD_BYTES_MAX = 16 << 20, RECORD_VALUES_MAX = 1 << 18, SLACK = 8 };
enum { END = -1, RECORD_SEPARATOR = 0x1e, DOS_END = 0x1a };

struct reader {
    struct source source;
    int status;
    uint64_t line;
    bool after_return, any_record, in_array;
    size_t at, end, size;
    char text[SOURCE_BYTES];
    char record[RECORD_BYTES_MAX + SLACK]; /* takes memory only as far as it is used */
};

struct reader *reader_open(int descriptor, bess_progress *progress)
{
    struct reader *reader = memory_new(struct reader);
    if (reader) {
        reader->source.descriptor = descriptor;
        reader->source.progress = progress;
        reader->line = 1;
    }
    return reader;
}

void reader_close(struct reader *reader)
{
    if (reader)
        source_close(&reader->source);
    memory_delete(reader);
}

/* A failure looks like the end, and stays in `status`. */
static int peek(struct reader *reader)
{
    if (reader->at == reader->end && !reader->status) {
        reader->at = 0;
        reader->status = source_read(&reader->source, reader->text, &reader->end);
    }
    return reader->at < reader->end && !reader->status ? (uint8_t)reader->text[reader->at] : END;
}

/* Each kind of line end comes as one \n. */
static int take(struct reader *reader)
{
    if (reader->after_return && peek(reader) == '\n')
        reader->at++;
    int byte = peek(reader);
    reader->at += byte != END;
    reader->after_return = byte == '\r';
    reader->line += byte == '\r' || byte == '\n';
    return byte == '\r' ? '\n' : byte;
}

static void refuse_as_long(struct reader *reader)
{
    reader->status =
        fail(BESS_LIMIT,
             "the record has more than %d MiB or %d values; put some of an array or large object "
             "in \"part\" records",
             RECORD_BYTES_MAX >> 20, RECORD_VALUES_MAX);
}

static void keep(struct reader *reader, int byte)
{
    if (reader->size < RECORD_BYTES_MAX)
        reader->record[reader->size++] = (char)byte;
    else
        refuse_as_long(reader);
}

/* False if the line ends first. */
static bool keep_string(struct reader *reader)
{
    for (bool escaped = false;;) {
        int byte = take(reader);
        if (byte == END)
            return false;
        keep(reader, byte);
        if (byte == '\n' || (byte == '"' && !escaped))
            return byte == '"';
        escaped = byte == '\\' && !escaped;
    }
}

static bool is_in_number(int byte)
{
    return (byte >= '0' && byte <= '9') || byte == '-' || byte == '+' || byte == '.' || (byte | 0x20) == 'e';
}

/* Its first byte has been kept. Jansson would drop the sign of -0, refuse the integers that jq makes of large
 * doubles, and take what is too small for a double as 0. */
static void keep_number(struct reader *reader)
{
    char *number = &reader->record[reader->size - 1], *end;
    while (is_in_number(peek(reader)))
        keep(reader, take(reader));
    if (reader->status)
        return;
    reader->record[reader->size] = '\0';
    errno = 0;
    long long integer = strtoll(number, &end, 10);
    if (*end) {
        errno = 0;
        if (strtod(number, NULL) == 0 && errno == ERANGE)
            reader->status = fail(BESS_INVALID, "%.40s is too small for a double; write 0", number);
    } else if (errno == ERANGE) {
        memmove(number + 1, number, (size_t)(end - number));
        *number = '"';
        reader->size++;
        keep(reader, '"');
    } else if (!integer && *number == '-') {
        keep(reader, '.');
        keep(reader, '0');
    }
}

/* Two slips that are common, and that Jansson's words do not explain. */
static void refuse_slips(struct reader *reader, int last, int byte)
{
    if (reader->status)
        return;
    if (last == ',' && (byte == '}' || byte == ']'))
        reader->status = fail(BESS_INVALID, "a comma comes before %c; remove it", byte);
    if ((byte == 'N' && peek(reader) == 'a') || (byte == 'I' && peek(reader) == 'n'))
        reader->status = fail(BESS_INVALID, "there is no bare NaN or Infinity in JSON; put it in quotes");
}

/* Keeps the text up to the brace that closes the record, or to where it is plain that none will. */
static void keep_record(struct reader *reader)
{
    size_t depth = 1, values = 0;
    reader->size = 0;
    keep(reader, '{');
    for (int byte, last = '{'; depth && (byte = take(reader)) != END;) {
        keep(reader, byte);
        if (byte == ' ' || byte == '\t' || byte == '\n')
            continue;
        if (byte == '"' && !keep_string(reader))
            return;
        if (byte == '{' && last != ':' && last != '[' && last != ',')
            return;
        if (byte == '-' || (byte >= '0' && byte <= '9'))
            keep_number(reader);
        refuse_slips(reader, last, byte);
        depth += byte == '{' || byte == '[';
        depth -= byte == '}' || byte == ']';
        values += byte == ',' || byte == '{' || byte == '[';
        if (values > RECORD_VALUES_MAX)
            refuse_as_long(reader);
        last = byte;
    }
}

static int refuse_stray(int byte)
{
    if (byte == '#' || byte == '/')
        return fail(BESS_INVALID, "a dump cannot have comments; remove this one");
    if (byte == '"')
        return fail(BESS_INVALID,
                    "a record must start with {, not with a quote; if jq made this, give it -r");
    if (byte > ' ' && byte < 0x7f)
        return fail(BESS_INVALID, "a record must start with {, not with %c; remove what is no JSON object",
                    byte);
    return fail(BESS_INVALID,
                "a record must start with {, not with the byte 0x%02x; remove what is no JSON object", byte);
}

/* Passes what may lie between records, and the brace that starts the next. False if there is none. */
static bool find_record(struct reader *reader)
{
    for (;;) {
        int byte = take(reader);
        if (byte == END || byte == '{')
            return byte == '{';
        bool blank = byte == ' ' || byte == '\t' || byte == '\n' || byte == RECORD_SEPARATOR;
        if (blank || (reader->any_record && (byte == ',' || byte == DOS_END)))
            continue;
        if (byte == (reader->in_array ? ']' : '['))
            reader->in_array = !reader->in_array;
        else if (byte != 0xef || take(reader) != 0xbb || take(reader) != 0xbf) /* a byte-order mark */
            reader->status = reader->status ? reader->status : refuse_stray(byte);
    }
}

static int refuse_json(struct reader *reader, const json_error_t *error, uint64_t line)
{
    char where[48] = "";
    if (error->line > 1)
        (void)snprintf(where, sizeof where, " on line %" PRIu64, line + (uint64_t)error->line - 1);
    switch (json_error_code(error)) {
    case json_error_invalid_utf8:
        return fail(BESS_INVALID,
                    "the text%s is not UTF-8; convert it, as with: iconv -f WINDOWS-1252 -t UTF-8", where);
    case json_error_premature_end_of_input:
        if (peek(reader) == END)
            return fail(BESS_INVALID, "the input ends inside this record: it is cut short, or lacks a }");
        break;
    default:
        break;
    }
    return fail(BESS_INVALID, "the record is not valid JSON%s: %s", where, error->text);
}

int reader_next(struct reader *reader, json_t **record, uint64_t *line)
{
    *record = NULL;
    bool found = find_record(reader);
    if (found || reader->status || !reader->any_record)
        *line = reader->line;
    if (!found && !reader->status && reader->in_array)
        return fail(BESS_INVALID, "the input ends inside its array: it is cut short, or lacks a ]");
    if (found)
        keep_record(reader);
    if (!found || reader->status)
        return reader->status;
    reader->any_record = true;
    json_error_t error;
    *record = json_loadb(reader->record, reader->size, JSON_REJECT_DUPLICATES | JSON_ALLOW_NUL, &error);
    return *record ? BESS_OK : refuse_json(reader, &error, *line);
}
