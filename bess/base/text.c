#include "bess/base/text.h"

#include "bess/base/error.h"

#include <stdio.h>
#include <string.h>

size_t text_decode(const char *text, size_t size, uint32_t *code)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    uint8_t lead = (uint8_t)*text;
    *code = lead;
    if (lead < 0x80)
        return 1;
    size_t length = lead >= 0xf0 ? 4 : lead >= 0xe0 ? 3 : 2;
    if (lead < 0xc0 || lead >= 0xf8 || length > size)
        return 0;
    *code &= 0x7fU >> length;
    for (size_t i = 1; i < length; i++) {
        if ((text[i] & 0xc0) != 0x80)
            return 0;
        *code = *code << 6 | (uint32_t)(text[i] & 0x3f);
    }
    bool surrogate = *code >= 0xd800 && *code < 0xe000;
    return *code < least[length] || *code > 0x10ffff || surrogate ? 0 : length;
}

/* Controls, line separators, and the marks that reorder a line. */
static bool steers(uint32_t code)
{
    return code < 0x20 || (code >= 0x7f && code < 0xa0) || code == 0x61c || code == 0x200e ||
           code == 0x200f || (code >= 0x2028 && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
}

bool text_is_plain(const uint8_t *bytes, size_t size)
{
    for (size_t at = 0, length; at < size; at += length) {
        uint32_t code;
        length = text_decode((const char *)bytes + at, size - at, &code);
        if (!length || (steers(code) && code != '\t' && code != '\n' && code != '\r'))
            return false;
    }
    return true;
}

size_t text_spell_next(const char *text, char spelt[5])
{
    uint32_t code;
    size_t length = text_decode(text, strnlen(text, 4), &code);
    if (!length || steers(code)) {
        (void)snprintf(spelt, 5, "\\x%02x", (uint8_t)*text);
        return 1;
    }
    char *end = mempcpy(spelt, text, length);
    if (code == '\\')
        *end++ = '\\';
    *end = '\0';
    return length;
}

const char *text_spell_name(const char *name, char spelt[SPELLING_MAX])
{
    *spelt = '\0';
    for (char *end = spelt; *name; end += strlen(end))
        name += text_spell_next(name, end);
    return spelt;
}

static int hex_digit(char digit)
{
    if (digit >= '0' && digit <= '9')
        return digit - '0';
    int letter = digit | 0x20;
    return letter >= 'a' && letter <= 'f' ? letter - 'a' + 10 : -1;
}

int text_hex_byte(const char *digits)
{
    int high = hex_digit(digits[0]), low = high < 0 ? -1 : hex_digit(digits[1]);
    return low < 0 ? -1 : high << 4 | low;
}

int text_read_name(const char *spelt, size_t size, char name[BESS_NAME_MAX + 1])
{
    size_t length = 0, at = 0;
    while (at < size && length < BESS_NAME_MAX) {
        int byte = (uint8_t)spelt[at++];
        if (byte == '\\' && spelt[at] == '\\') {
            at++;
        } else if (byte == '\\') {
            byte = spelt[at] == 'x' ? text_hex_byte(spelt + at + 1) : -1;
            at += 3;
        }
        if (byte < 0)
            return fail(BESS_INVALID, "a backslash in a name must come before x and two hexadecimal digits, "
                                      "or before another backslash");
        if (!byte)
            return fail(BESS_INVALID, "a name cannot have a zero byte");
        name[length++] = (char)byte;
    }
    name[length] = '\0';
    return length && at == size ? BESS_OK
                                : fail(BESS_INVALID, "a name must have 1 to %d bytes", BESS_NAME_MAX);
}
