/* A "bess serve" on loopback, and the way to its one database. The program is the one beside this one, or
 * else on the PATH. */
#pragma once

#include "oo1/host/status.h"
#include "oo1/network/child.h"
#include "oo1/network/network.h"

#include <bess/bess.h>

#define SERVED_NAME "db"

enum { URI_BYTES = 256, ADDRESS_BYTES = 64 };

struct server {
    struct child child;
    const char *folder;
    enum transport transport;
    char address[ADDRESS_BYTES];
};

/* Once, before any server with TLS starts. */
bool server_make_key(void);

bool server_start(struct server *server, const char *folder, enum transport transport);

/* True if it stopped cleanly, or was not running. */
bool server_stop(struct server *server);

bool node_server_start(struct child *node, const char *log, const char *socket);
bool mirror_start(struct child *mirror, char address[ADDRESS_BYTES]);
bool daemon_stop(struct child *daemon);

/* Each `node` has a log of its own. More options may be appended after a "&". Returns `uri`. */
const char *server_uri(const struct server *server, uint32_t node, char uri[URI_BYTES]);

bool server_resident_kib(const struct server *server, double *kib);

bool messages_sent(bess_db *db, uint64_t *messages);
