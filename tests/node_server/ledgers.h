/* Programs that keep books in three databases. A clerk's nth entry follows from the seed, and changes its one
 * or two databases together. So the count of each one's entries says what every byte must be. */
#pragma once

#include "tests/node_server/machine.h"

/* "east/east" and "west/west" each have a page server. The node server "near" owns "near.own/home". There is
 * also the node server "far". */
enum ledger { EAST, WEST, HOME, LEDGERS };
enum { CLERKS = 7, READERS = 2, PROGRAMS = CLERKS + READERS };

/* In memory that all of a test's processes share. */
extern struct office {
    int ports[HOME];
    void *homes[LEDGERS];                        /* an address that each takes if it is not relocated */
    _Atomic int64_t least[CLERKS], most[CLERKS]; /* entries that must be there, and that may be */
    _Atomic int64_t successes[PROGRAMS];
    _Atomic bool closing;
} * office;

const char *ledger_path(enum ledger ledger);

/* While no daemon runs. */
void ledgers_create(void);

/* It opens again whenever it loses a daemon, and works until `closing`. */
pid_t program_start(int program);

/* Checks all the books in one transaction: through "near", or else with no daemon. */
void ledgers_audit(bool alone);
