/* One trial: lay out the folder of a moment, spoil a part of it, open it, and judge what happens.
 *
 * Either every commit is there, whole, or there is BESS_CORRUPT with a message that names the part. If the
 * open itself fails, putting the part back must bring back every commit. Trials take turns at reading by
 * plain pointers and by calls, at home and relocated. */
#pragma once

#include "tests/damage/history.h"

enum verdict { EITHER, MUST_REFUSE, MUST_WORK };

struct trial {
    const struct moment *moment;
    const char *part;  /* the file or folder that is spoiled */
    const char *named; /* what a message must name, if not `part` */
    enum verdict verdict;

    /* Unless `unit` is NULL, a message must have it, and then a number from `first` to `last`. */
    const char *unit;
    uint64_t first, last;

    /* A whole earlier or later commit is right too, by up to this many. */
    uint64_t may_lose, may_gain;
};

struct trial trial_begin(const struct moment *moment, const char *part);

/* The words say what was done, for the report of a failure. Returns whether the database refused. */
__attribute__((format(printf, 2, 3))) bool trial_judge(const struct trial *trial, const char *format, ...);

/* Opens the folder, which is that of `moment`, at its home address or away from it. */
int open_placed(const struct moment *moment, bool relocated, bess_db **db);
