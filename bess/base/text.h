/* Telling text from other bytes, and spelling names so that they are safe to print. */
#pragma once

#include "bess/bess.h"

#include <stdbool.h>

enum { SPELLING_MAX = 4 * BESS_NAME_MAX + 1 };

/* The length of the UTF-8 character that starts `size` bytes, which are not 0; or 0 if there is none. */
size_t text_decode(const char *text, size_t size, uint32_t *code);

/* Whether the bytes are UTF-8 with nothing that steers a terminal, but for tabs and line ends. */
bool text_is_plain(const uint8_t *bytes, size_t size);

/* Spells the first character and returns how many bytes that took: \\ for a backslash, and \xNN for a byte of
 * what is no UTF-8 or would steer a terminal. */
size_t text_spell_next(const char *text, char spelt[5]);

/* The same for a whole name. Returns `spelt`. */
const char *text_spell_name(const char *name, char spelt[SPELLING_MAX]);

/* The reverse. BESS_INVALID if that gives no name. */
int text_read_name(const char *spelt, size_t size, char name[BESS_NAME_MAX + 1]);

/* The byte that two hexadecimal digits stand for, or -1. */
int text_hex_byte(const char *digits);
