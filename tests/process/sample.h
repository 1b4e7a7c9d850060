/* The stored data that these suites use: a tally, and any number of sheets of one page each. */
#pragma once

#include "tests/support/support.h"

enum { SHEET_BYTES = 4096, SHEETS_PER_MIB = 256, PAD_SHEETS = 16 };

/* The tally's link leads to itself, so a wrong relocation shows at each use. */
typedef struct tally tally;
struct tally {
    int64_t count;
    BESS_REF(tally) self;
};

/* In a body. The tally is made at its first use. */
tally *tally_find(bess_db *db);

/* A body that adds 1 with a plain store. */
int tally_bump(bess_db *db, void *unused);

/* For a child: adds 1 in "db", and is killed before it closes that. */
void tally_add_and_die(int unused);

/* Each is a transaction. The count is 0 if there is no tally. */
void tally_add(bess_db *db);
int64_t tally_count(bess_db *db);

/* Opens the database for the one question. */
int64_t tally_count_at(const char *uri);

/* A database with a count of 1, opened afresh, so that its first touch is a fault. */
bess_db *open_cold_tally(const char *uri);

typedef struct sheet sheet;
struct sheet {
    uint64_t mark;
    BESS_REF(sheet) link;
    char text[SHEET_BYTES - 16];
};

/* The sheets lie in arrays of PAD_SHEETS, and this leads to those. */
typedef BESS_REF(BESS_REF(sheet)) pads;

/* A body that makes as many zeroed sheets as the size_t at `count` says, in place of any earlier ones. */
int sheets_make(bess_db *db, void *count);

/* Makes a database of sheets and closes it. */
void sheets_create(const char *uri, size_t count);
pads sheets_find(bess_db *db);

static inline BESS_REF(sheet) pad_of(pads all, size_t number)
{
    return (*all)[number / PAD_SHEETS];
}

static inline sheet *sheet_at(pads all, size_t number)
{
    return *pad_of(all, number) + number % PAD_SHEETS;
}
