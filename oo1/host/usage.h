/* What processes, and the whole machine, have used so far. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

/* In all the threads of a process. A `pid` of 0 is this one. */
bool processor_us(pid_t pid, double *us);

/* The processors that this process may run on. */
unsigned processor_count(void);

/* These two are 0 where the kernel does not say. The first is by clock ticks, and over all processors. */
double machine_busy_us(void);
double disk_written_bytes(pid_t pid);

/* What all processes and the file system have written to the device of the working directory; negative if it
 * has none. A process's own count, above, takes a whole cached folio for any byte in it that is changed. */
double device_written_bytes(void);
