/* For long commands: a line of progress if standard error is a terminal, and a clean stop on Ctrl-C. */
#pragma once

#include <stdint.h>

enum { INTERRUPTED = 1 };

/* From here on SIGINT and SIGTERM only ask the command to stop, and make a blocked read or write fail with
 * EINTR. A second one ends the process. `doing` starts the line, as in "compacting". */
void progress_begin(const char *doing);

/* A bess_progress. Without a total, `done` is shown as bytes. Once a stop has been asked for, it sets the
 * message and returns INTERRUPTED. */
int progress_report(void *unused, uint64_t done, uint64_t total);

/* Erases the line, if there is one. The next report brings it back. */
void progress_end(void);
