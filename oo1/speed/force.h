/* The limit for a small durable commit: one block written into a zero-filled file, and fdatasync. */
#pragma once

#include <stdbool.h>

/* The median, through the page cache or around it, whichever is faster. Uses the working directory. */
bool force_measure(double *us);
