/* Making one connection to a page server: the name, TCP, and TLS if there is a key. It blocks. */
#pragma once

#include "bess/net/address.h"
#include "bess/net/stream.h"

/* Gives up as soon as `stop`, a descriptor, is readable. BESS_DENIED means that trying again will not help.
 */
int dial(const struct address *address, struct tls *tls, int stop, struct stream *stream);
