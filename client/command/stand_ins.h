/* The threads with which "bess serve" recovers dead nodes whose logs it has. Each is a node like any other,
 * and reaches the daemon over a connection. They run at once, for one's replay may wait for another's. */
#pragma once

#include "bess/net/address.h"

#include <stdint.h>

/* `key` is a path, or NULL. */
void stand_ins_allow(const struct address *server, const char *key);

/* Starts one, unless it is running or there are too many. It does not wait. */
void stand_in_start(const char *name, uint64_t node);

/* Waits for those that are running, and allows no more. */
void stand_ins_stop(void);
