#include "client/dump/values.h"

#include "bess/base/error.h"
#include "bess/base/text.h"
#include "client/dump/format.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

const char *word_of(const json_t *value)
{
    const char *text = json_string_value(value);
    return text && strlen(text) == json_string_length(value) ? text : "";
}

/* Puts the value that was found after a message that says what was wanted. */
static int refuse(const json_t *value)
{
    if (!value)
        return fail(BESS_INVALID, "it is missing; %s", bess_errmsg());
    char *text = json_dumps(value, JSON_ENCODE_ANY | JSON_COMPACT | JSON_ENSURE_ASCII);
    error_set("%s, not %.40s%s", bess_errmsg(), text ? text : "this", text && strlen(text) > 40 ? "..." : "");
    free(text);
    return BESS_INVALID;
}

struct integer {
    bool negative;
    uint64_t magnitude;
};

/* A real beyond EXACT_MAX may have been rounded, so it counts as no integer. */
static bool integer_of(const json_t *value, struct integer *integer)
{
    double real = json_real_value(value);
    bool whole = json_is_real(value) && fabs(real) <= (double)EXACT_MAX && real == (double)(int64_t)real;
    if (whole || json_is_integer(value)) {
        int64_t number = whole ? (int64_t)real : json_integer_value(value);
        *integer = (struct integer){number < 0, number < 0 ? -(uint64_t)number : (uint64_t)number};
        return true;
    }
    const char *word = word_of(value), *digits = word + (*word == '-');
    errno = 0;
    *integer = (struct integer){*word == '-', strtoull(digits, NULL, 10)};
    return *digits && !digits[strspn(digits, "0123456789")] && !errno;
}

static bool count_of(const json_t *value, uint64_t least, uint64_t most, uint64_t *count)
{
    struct integer integer = {0};
    bool sound = integer_of(value, &integer) && !integer.negative;
    *count = integer.magnitude;
    return sound && *count >= least && *count <= most;
}

int read_count(const json_t *value, uint64_t least, uint64_t most, uint64_t *count)
{
    if (count_of(value, least, most, count))
        return BESS_OK;
    error_set("give a whole number from %" PRIu64 " to %" PRIu64, least, most);
    return refuse(value);
}

int read_name(const json_t *value, char name[BESS_NAME_MAX + 1])
{
    if (json_is_string(value))
        return text_read_name(json_string_value(value), json_string_length(value), name);
    error_set("give a string");
    return refuse(value);
}

int read_link(const json_t *value, uint64_t *id)
{
    *id = json_is_null(value) ? 0 : DELETED_ID;
    if (json_is_null(value) || !strcmp(word_of(value), DELETED_WORD) || count_of(value, 1, EXACT_MAX, id))
        return BESS_OK;
    error_set("give an object's id, null or \"" DELETED_WORD "\"");
    return refuse(value);
}

bool read_hex_word(const json_t *value, const char *prefix, uint64_t *word)
{
    if (strncmp(word_of(value), prefix, strlen(prefix)) != 0)
        return false;
    const char *digits = word_of(value) + strlen(prefix);
    size_t length = strspn(digits, "0123456789abcdefABCDEF");
    *word = strtoull(digits, NULL, 16);
    return length && length <= 16 && !digits[length];
}

int read_bytes(const json_t *value, uint8_t *bytes, size_t room, size_t *size)
{
    const json_t *hex = json_object_size(value) == 1 ? json_object_get(value, "hex") : NULL;
    const char *text = json_string_value(hex ? hex : value);
    if (!text) {
        error_set("give a string or {\"hex\":\"...\"}");
        return refuse(value);
    }
    *size = hex ? divide_up(json_string_length(hex), 2) : json_string_length(value);
    if (*size > room)
        return fail(BESS_INVALID, "it has %zu bytes, and there is room for %zu", *size, room);
    for (size_t i = 0; i < *size; i++) {
        int byte = hex ? text_hex_byte(text + 2 * i) : (uint8_t)text[i];
        if (byte < 0)
            return fail(BESS_INVALID, "give two hexadecimal digits for each byte; byte %zu lacks them", i);
        bytes[i] = (uint8_t)byte;
    }
    return BESS_OK;
}

static int read_signed(const json_t *value, uint32_t size, uint64_t *bits)
{
    uint64_t most = bit_span(0, 8 * size - 1);
    struct integer integer;
    if (integer_of(value, &integer) && integer.magnitude <= most + integer.negative) {
        *bits = integer.negative ? -integer.magnitude : integer.magnitude;
        return BESS_OK;
    }
    error_set("give a whole number from -%" PRIu64 " to %" PRIu64, most + 1, most);
    return refuse(value);
}

static bool real_of(const json_t *value, double *real)
{
    const char *word = word_of(value);
    char *end;
    errno = 0;
    *real = json_is_number(value) ? json_number_value(value) : strtod(word, &end);
    return json_is_number(value) || (*word && !*end && !errno);
}

static int read_float(const json_t *value, bool single, uint64_t *bits)
{
    union {
        uint64_t bits;
        float narrow;
        double wide;
    } number = {0};
    double real = 0;
    bool sound;
    if (read_hex_word(value, "nan:", &number.bits)) {
        sound = single ? number.bits <= UINT32_MAX && isnan(number.narrow) : isnan(number.wide);
    } else {
        number.bits = 0;
        sound = real_of(value, &real);
        if (single)
            number.narrow = (float)real;
        else
            number.wide = real;
        if (single && (!isinf(number.narrow) != !isinf(real) || (number.narrow == 0) != (real == 0)))
            sound = false;
    }
    *bits = number.bits;
    if (sound)
        return BESS_OK;
    error_set(
        "give a number within the range of a %s, \"inf\", \"-inf\", \"nan\", or \"nan:\" and a NaN's bits",
        single ? "float" : "double");
    return refuse(value);
}

static int read_links(const json_t *value, size_t room, uint8_t *bytes)
{
    bool alone = room == 1 && !json_is_array(value);
    size_t count = alone ? 1 : json_array_size(value);
    if (!alone && (!json_is_array(value) || count > room)) {
        error_set("give an array of up to %zu links", room);
        return refuse(value);
    }
    for (size_t i = 0; i < count; i++) {
        uint64_t id;
        int rc = read_link(alone ? value : json_array_get(value, i), &id);
        if (rc)
            return rc;
        store64(bytes + i * WORD_BYTES, id);
    }
    return BESS_OK;
}

int read_field(const json_t *value, const struct stored_field *field, uint8_t *bytes)
{
    memset(bytes, 0, field->size);
    int kind = kind_shown(field);
    if (kind == BESS_KIND_BYTES)
        return read_bytes(value, bytes, field->size, &(size_t){0});
    if (kind == BESS_KIND_LINK)
        return read_links(value, field->size / WORD_BYTES, bytes);
    uint64_t bits = 0;
    int rc = kind == BESS_KIND_FLOAT    ? read_float(value, field->size == sizeof(float), &bits)
             : kind == BESS_KIND_SIGNED ? read_signed(value, field->size, &bits)
                                        : read_count(value, 0, bit_span(0, 8 * field->size), &bits);
    memcpy(bytes, &bits, field->size);
    return rc;
}
