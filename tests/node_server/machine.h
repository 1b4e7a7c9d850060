/* A real "bess node". The one called NAME has the socket NAME, the log NAME.log and the folder NAME.own, and
 * writes its standard error to the file "said". */
#pragma once

#include "tests/network/served.h"

enum { READY_LINE_BYTES = 100 };

/* Runs bess with these words, and waits for its first line, which is empty if it has ended instead. */
pid_t daemon_start(const char *const *words, char line[READY_LINE_BYTES]);

/* `more` is options, ended by NULL; or NULL. */
pid_t node_start(const char *name, const char *const *more);

/* Starts "node" with a library preloaded. */
pid_t node_start_with(const char *library);

/* After SIGTERM it must end with status 0. */
void node_end(pid_t node, int signal);

/* Starts the server and the node "node", and makes "db" with its cells. */
pid_t machine_start(const char *const *more);

/* Stops both, and checks the database. */
void machine_end(pid_t node);

/* Opens "db" through "node", in place or with copies, and with a wait limit that no sound run reaches. */
bess_db *attach(bool copies);
