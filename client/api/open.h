#pragma once

#include "client/handle.h"

/* bess_open on any disk. Tests pass a simulated one. */
int handle_open(struct disk *disk, const char *uri, unsigned flags, bess_db **db);

/* The same, once the flags have been checked and the URI parsed. A failure leaves *db alone. */
int handle_start(struct disk *disk, const struct options *options, unsigned flags, bess_db **db);

/* For the calls that need a handle of this process, between its transactions. */
int check_idle_handle(const bess_db *db, const char *function);
