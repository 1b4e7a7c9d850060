/* A process that adds to cell 0 of "db" when it is told to, so that a test can stop or kill it in between;
 * and a mirror for its log. */
#pragma once

#include "tests/network/served.h"

struct puppet {
    pid_t process;
    _Atomic int orders, done, status;
    _Atomic unsigned flags;
    _Atomic uint64_t is_at_server; /* its log, when it last looked */
    char message[512];
};

extern struct serving mirror;

/* Options that name `mirror`, and then `more`, with a wait limit that no sound run reaches unless that gives
 * one. */
const char *mirrored(const char *more);

/* `options` end its URI. */
struct puppet *puppet_start(const char *options);

/* Adds 1, and returns the status. The first does not wait for that. */
void puppet_order(struct puppet *puppet, unsigned flags);
int puppet_finish(struct puppet *puppet);
int puppet_add(struct puppet *puppet, unsigned flags);

/* Cell 0, as a new reader finds it. */
int64_t cell_0(void);
