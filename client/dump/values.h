/* From JSON values to bytes. Each call fails with BESS_INVALID and says what it wanted. NULL is a missing
 * value. */
#pragma once

#include "client/object/type.h"

#include <jansson.h>

/* "" for anything but a string without zero bytes. */
const char *word_of(const json_t *value);

/* A whole number from `least` to `most`. */
int read_count(const json_t *value, uint64_t least, uint64_t most, uint64_t *count);
int read_name(const json_t *value, char name[BESS_NAME_MAX + 1]);

/* An id, or DELETED_ID; or 0 for null. */
int read_link(const json_t *value, uint64_t *id);

/* A string of 1 to 16 hexadecimal digits after `prefix`. False if it is none. */
bool read_hex_word(const json_t *value, const char *prefix, uint64_t *word);

/* Up to `room` bytes. */
int read_bytes(const json_t *value, uint8_t *bytes, size_t room, size_t *size);

/* Fills all of the field's size, with ids for links. */
int read_field(const json_t *value, const struct stored_field *field, uint8_t *bytes);
