#include "bess/net/address.h"

#include "bess/base/error.h"

#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int address_parse(const char *text, size_t length, struct address *address)
{
    *address = (struct address){.port = DEFAULT_PORT};
    bool bracketed = length && text[0] == '[';
    const char *end = text + length, *host = text + bracketed;
    const char *host_end = memchr(host, bracketed ? ']' : ':', (size_t)(end - host));
    const char *rest = host_end ? host_end + bracketed : end;
    size_t host_size = (size_t)((host_end ? host_end : end) - host), rest_size = (size_t)(end - rest);

    bool sound = host_size && host_size < sizeof address->host && (host_end || !bracketed);
    if (sound && rest_size) {
        sound = *rest == ':' && rest_size > 1 && rest_size <= 6 &&
                strspn(rest + 1, "0123456789") >= rest_size - 1;
        if (sound)
            (void)snprintf(address->port, sizeof address->port, "%.*s", (int)rest_size - 1, rest + 1);
    }
    if (!sound || strtoul(address->port, NULL, 10) > UINT16_MAX)
        return fail(BESS_INVALID,
                    "\"%.*s\" is not HOST:PORT, such as 127.0.0.1:" DEFAULT_PORT " or [::1]:" DEFAULT_PORT,
                    (int)(length < 300 ? length : 300), text);
    memcpy(address->host, host, host_size);
    (void)snprintf(address->text, sizeof address->text, bracketed ? "[%s]:%s" : "%s:%s", address->host,
                   address->port);
    return BESS_OK;
}
