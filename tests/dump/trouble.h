/* Dumping and loading within the test's own process, so that trouble can come at a chosen moment. */
#pragma once

#include "tests/command/sample.h"

#include "client/dump/dump.h"
#include "client/dump/load.h"
#include "tests/dump/menagerie.h"

extern struct plan *plan;
extern uint64_t reports, trouble_at;
extern void (*trouble)(void);

/* Both count in `reports`. At `trouble_at` the second calls `trouble`, or returns 1 if that is NULL. */
bess_progress go_on, meet_trouble;

/* Counts reports from 0. */
int dump_to(bess_db *db, const char *path, bess_progress *progress);

/* These three are about one random database, whose dump is the file "dump". */
void make_dump(const char *where, size_t count);
struct plan *read_dump(void);
void expect_loaded(bess_db *db);
