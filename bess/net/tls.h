/* TLS 1.3 with a pre-shared key and no certificates, as RFC 9289 carries RPC. Each side proves that it has
 * the key. */
#pragma once

#include "bess/net/key.h"

#include <stdbool.h>

struct ssl_st;
struct tls;

int tls_new(const struct shared_key *key, bool is_server, struct tls **tls);
void tls_free(struct tls *tls);

/* A connection on the socket, ready for its handshake. NULL for lack of memory. */
struct ssl_st *tls_begin(struct tls *tls, int socket);
