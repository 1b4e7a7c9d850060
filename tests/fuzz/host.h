/* Stands where the daemon does: a real server on a simulated disk, and sessions with no sockets. */
#pragma once

#include "tests/fuzz/fuzz.h"

#include "server/daemon/session.h"

enum { LEASE_MS = 1000 };

struct line {
    struct session session;
    bool connected, hung_up;
};

struct host {
    struct session_host shared;
    struct simulated_disk *disk;
    struct file folder;
    struct server *server;
    struct line lines[2];
    uint64_t now_ms;
};

extern struct host host;

/* Starts a server on an empty database. `hear` gets each record that a session sends, without its mark. */
void host_start(void (*hear)(const uint8_t *record, size_t size));

/* Each of these ends the connections. Whatever came over them, the database must open again. */
void host_restart(bool cleanly);
void host_end(void);

/* Connects first if need be. False if the server hung up. */
bool line_send(struct line *line, const uint8_t *record, size_t size);
void line_close(struct line *line);
