/* A real "bess serve" of the folder "served", on loopback, and the URIs that lead to it. Check ends whatever
 * processes a test leaves behind. */
#pragma once

#include "tests/command/invoke.h"
#include "tests/process/child.h"

/* Set the options before serve_start. */
extern struct serving {
    const char *folder, *key, *lease;
    const char *memory;             /* if it is set, this is a mirror */
    bool holds_syncs;               /* while the file "hold" exists, a sync makes the file "held" and waits */
    int (*run)(const char *listen); /* if it is set, a fork of the test runs this instead of the command */
    pid_t process;
    int port; /* a restart takes the same one */
} served;

void serve_start(void);

/* After SIGTERM it must end with status 0. */
void serve_end(int signal);

/* The same for any server. */
void server_process_start(struct serving *server);
void server_process_end(const struct serving *server, int signal);

/* What it has written to standard error. */
const char *serve_said(void);

/* bess://127.0.0.1:PORT/ and the rest, with the key if there is one. A thread's last four stay valid. */
__attribute__((format(printf, 1, 2))) const char *uri(const char *format, ...);

/* Opens "db" with this log, or read-only with none, and a wait limit that no sound run reaches. */
bess_db *join(const char *log);

/* The "nodes" or the "contended" pages of "bess stat --json". They last until the next. */
json_t *stat_rows(const char *table);

/* A column of those, added up. */
int64_t stat_sum(const char *table, const char *column);

/* The row of "bess stat --json" for the node whose log has this name, or NULL. It lasts until the next. */
json_t *node_row(const char *log);
bool node_is(const char *log, const char *state);

void make_file(const char *path, const void *bytes, size_t size);
void kill_child(pid_t child);

/* Polls for about a minute. */
#define await(condition)                                                                                     \
    for (int polls = 0; !(condition); polls++)                                                               \
    await_more(polls, #condition)
void await_more(int polls, const char *condition);

/* The database's cells are numbers that lie too far apart for a fault to read ahead to another. */
enum { CELLS = 4 };

/* Makes "db" with its cells, at a URI or a path, and closes it. */
void cells_create(const char *where);

/* Inside a body. */
int64_t *cell(bess_db *db, int index);

/* Bodies. The second adds to cell 0 of each database, and the third makes 3 MiB of objects. */
int add_one_to_cell(bess_db *db, void *index);
int add_to_both(bess_db *db, void *other);
int fill_the_log(bess_db *db, void *unused);

/* A transaction each. */
int cell_try_add(bess_db *db, int index, int64_t amount);
int64_t cell_value(bess_db *db, int index);

/* A process that adds to a cell of "db" in one commit, and is killed with the page still locked. */
void die_after_adding(const char *log, int index, int64_t amount);
