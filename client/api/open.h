#pragma once

#include "client/handle.h"

/* bess_open on any disk. Tests pass a simulated one. */
int handle_open(struct disk *disk, const char *uri, unsigned flags, bess_db **db);
