/* Bare TCP on loopback: a process that sends as many bytes as it is asked for, from one small buffer. */
#pragma once

#include "oo1/network/child.h"

#include <stdint.h>

struct sender {
    struct child child;
    int connection;
};

bool sender_start(struct sender *sender);

/* True if it stopped cleanly, or was not running. */
bool sender_stop(struct sender *sender);

/* Times a request and its answer of `bytes`, a multiple of 8, and checks a word in each KiB. With `keep`
 * they go into memory that was never touched, and otherwise through one small buffer. */
bool sender_time(const struct sender *sender, uint64_t bytes, bool keep, double *us);

enum { TRIPS_MAX = 1000 };

/* The median of `count` of those through the small buffer, from 1 to TRIPS_MAX. */
bool sender_time_trips(const struct sender *sender, uint64_t bytes, uint32_t count, double *us);
