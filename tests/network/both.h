/* Two databases, "db" and "second": on one server, on two, or in folders. */
#pragma once

#include "tests/network/served.h"

enum layout { ONE_SERVER, TWO_SERVERS, FOLDERS };
enum { SERVED_LAYOUTS = FOLDERS, LAYOUTS };

/* Starts the servers. `served` is that of "db". */
void both_start(enum layout layout);
void both_end(void);

/* Starts them with a lease that never runs out, and has cells_create fill both databases. */
void both_start_with_cells(enum layout layout);

/* For database 0 or 1, with a wait limit that no sound run reaches unless `options` gives one. A folder has
 * its own log, so a first option "log" is left out for it. The text lasts as those of uri() do. */
const char *both_uri(int which, const char *options);

/* With TWO_SERVERS, that of "second". Unless it is given a lease, it takes the other's. */
extern struct serving second_server;
