/* What the benchmarks need from the process: messages, the clock, and a way to stop.
 *
 * Throughout oo1/, a function that returns false has already printed why. */
#pragma once

#include <stdbool.h>

__attribute__((format(printf, 1, 2))) void print_message(const char *format, ...);

/* Prints a line on standard error, and is false. */
#define complain(...) (print_message(__VA_ARGS__), false)

double clock_us(void);

/* After this, a first SIGINT, SIGTERM or SIGHUP only asks the run to stop, so that it can clean up. */
void stop_signals_catch(void);

/* The signal that asked, or 0. */
int stop_signal(void);
