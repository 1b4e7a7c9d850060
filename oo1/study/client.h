/* A node in a process of its own, which traverses its module when asked. */
#pragma once

#include "oo1/network/child.h"
#include "oo1/study/module.h"

/* It has the database open when this returns. */
bool client_start(struct child *client, const char *uri, struct module module);

/* Has it run one transaction after another: at least one, and no new one after `end_us`. */
bool client_ask(const struct child *client, enum traversal traversal, double end_us);

/* Waits for those. Gives the sums over them of the figures that a client can see, and 0 for the rest. */
bool client_await(const struct child *client, double sums[FIGURE_COUNT]);
