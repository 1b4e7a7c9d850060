/* What every suite shares. A suite's file defines add_tests; main is here. Each test runs in a process of its
 * own, in an empty working folder that is removed afterwards.
 *
 * BESS_SEED=n repeats a run; CK_RUN_CASE and CK_FORK=no are Check's. */
#pragma once

#include "bess/bess.h"

#include <check.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#undef fail /* Check's; the engine has its own */

void add_tests(TCase *tests);

/* The seed of this run, which main prints. */
uint64_t test_seed(void);

/* How many times over to run the random rounds: BESS_SOAK, or 1. */
uint64_t soak(void);

/* A repeatable stream of numbers. Start `state` from test_seed. */
uint64_t random_next(uint64_t *state);
uint64_t random_below(uint64_t *state, uint64_t bound);

/* These do not report to Check when they pass, so they are cheap in loops and make no system call. */
#define require(condition) ((condition) ? (void)0 : (void)({ ck_abort_msg("not so: %s", #condition); }))
#define expect_status(call, wanted) expect_status_at((call), (wanted), #call, __FILE__, __LINE__)
#define expect_ok(call) expect_status((call), BESS_OK)
void expect_status_at(int status, int wanted, const char *call, const char *file, int line);

#define expect_message(part)                                                                                 \
    ck_assert_msg(strstr(bess_errmsg(), (part)), "\"%s\" is not in the message: %s", (part), bess_errmsg())

/* Opens with BESS_CREATE, or fails the test. */
bess_db *open_or_create(const char *uri);
uint64_t counter(bess_db *db, const char *name);

/* A body that commits at once. */
int do_nothing(bess_db *db, void *unused);
