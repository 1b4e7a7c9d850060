/* The C++ half of threads_test.c. */
#pragma once

#include "bess/bess.h"

#ifdef __cplusplus
extern "C" {
#endif

void throw_number(int number);

/* Like bess_run, but returns a number that the body throws. */
int run_and_catch(bess_db *db, int (*body)(bess_db *db, void *arg), void *arg);

#ifdef __cplusplus
}
#endif
