/* Standard output, as text or JSON. Names come from files that anyone may have written, so nothing from
 * outside is printed but through here.
 *
 * Making a JSON value cannot fail: without memory the command ends. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

void output_begin(void);
void output_flush(void);

/* Fails if anything so far could not be written. */
int output_end(void);

/* Writes \\ for a backslash, and \xNN for each byte of what is no UTF-8 or would steer a terminal. */
void print_escaped(FILE *stream, const char *text);

/* Prints a value on one line, without ending it, and frees it. A member whose string is no UTF-8 gets U+FFFD
 * for each bad byte, and a companion named KEY_hex with the exact bytes. */
void print_json(json_t *value);

/* Any bytes, UTF-8 or not. */
json_t *text_value(const char *text);

/* An id, address or LSN, as "0x...": readers of JSON round numbers above 2^53. */
json_t *id_value(uint64_t id);
json_t *count_value(uint64_t count);

/* In hexadecimal. NULL stands for zeros. */
json_t *bytes_value(const uint8_t *bytes, size_t size);

/* Takes over `value`. */
void put(json_t *object, const char *key, json_t *value);

/* Adds an empty object to an array, and returns it. */
json_t *add_row(json_t *array);
