/* A node in a process of its own that takes one step on a shelf whenever it is told to, so that a test can
 * spell out how the transactions of several nodes interleave. */
#pragma once

#include "tests/network/shelf.h"

enum { ACTOR_OBJECTS_MAX = 1400, ABORTED = 1 };

/* Outside a transaction, a step on an object is a transaction of its own. A write sets each of the object's
 * beads to the value, and a read must find it in each. */
enum verb {
    BEGIN, /* a transaction, or a savepoint within one */
    COMMIT,
    ABORT,
    READ, /* declared */
    WRITE,
    PLAIN_READ,
    PLAIN_WRITE,
    READ_AGAIN, /* through the address that the object's last READ or WRITE was given */
    WRITE_AGAIN,
    STRAY,  /* as WRITE_AGAIN, but to the one bead after the object's end */
    CREATE, /* one bead, which must be zero, and is then written by declaration */
    DELETE,
    LEAVE,
};

struct actor {
    const char *log;
    pid_t process;
    struct gate asked, answered;

    /* The step. If `count` is not 0, reads and writes cover only so many beads, starting at `first`. */
    enum verb verb;
    int object, first, count;
    int64_t value;

    /* Its outcome. */
    int status;
    int64_t seen;
    uintptr_t address; /* of the object, as plain pointers have it */
    uint64_t messages, evictions;
    char message[1000];
};

/* Opens "db" with that log and those options, and reads every slot. Before that it calls `prepare`, if there
 * is one. A relocated actor works through the second of two handles. */
struct actor *actor_start(const char *log, const char *options, bool relocated, void (*prepare)(bess_db *db));

/* Starts a step, and waits for its end. */
void actor_ask(struct actor *actor, enum verb verb, int object, int64_t value);
#define actor_hear(actor, wanted) actor_hear_at((actor), (wanted), __LINE__)
void actor_hear_at(struct actor *actor, int wanted, int line);

/* Both at once, for a step that must succeed. One that has to wait for another actor fails in the end. */
#define act(actor, verb, object, value) (actor_ask(actor, verb, object, value), actor_hear(actor, BESS_OK))
#define begin(actor) act(actor, BEGIN, 0, 0)
#define commit(actor) act(actor, COMMIT, 0, 0)
#define roll_back(actor) (actor_ask(actor, ABORT, 0, 0), actor_hear(actor, ABORTED))

/* Starts a step, and returns once the server has it waiting for a lock. */
void actor_block(struct actor *actor, enum verb verb, int object, int64_t value);

/* Has it close its handles and exit. */
void actor_end(struct actor *actor);
