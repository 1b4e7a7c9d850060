/* HOST:PORT, with an IPv6 address in brackets. */
#pragma once

#include <stddef.h>

#define DEFAULT_PORT "7420"

struct address {
    char host[256], port[8];
    char text[272]; /* for messages */
};

/* Takes the first `length` bytes of `text`. The port may be left out. */
int address_parse(const char *text, size_t length, struct address *address);
