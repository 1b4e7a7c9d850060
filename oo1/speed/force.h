/* The limit for a small durable commit: one block written into a zero-filled file, and fdatasync. */
#pragma once

#include <stdbool.h>

/* The median, through the page cache or around it, whichever is faster. Uses the working directory. */
bool force_measure(double *us);

/* What the disk adds to the processor's time for a force: so much each, and so much for each MiB in it. */
struct disk_costs {
    double force_us, us_per_mib;
};

bool force_measure_costs(struct disk_costs *costs);
