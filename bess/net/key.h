/* The key that a server and its nodes share. Its file holds 64 hexadecimal digits. */
#pragma once

#include <stdint.h>

enum { KEY_BYTES = 32, KEY_TEXT_BYTES = 2 * KEY_BYTES + 2 };

struct shared_key {
    uint8_t bytes[KEY_BYTES];
};

/* Takes the file as editors and shells save it: with a byte-order mark, in UTF-16, with CRLF or blank space.
 */
int key_read(const char *path, struct shared_key *key);

/* Of the key in a file. It tells keys apart, and gives nothing of one away. */
int key_checksum(const char *path, uint64_t *checksum);

/* A new key, as a line of text. */
int key_generate(char text[KEY_TEXT_BYTES]);
