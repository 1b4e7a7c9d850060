/* The data that these tests spoil. It has pages of every kind, and all of it follows from the number of
 * commits so far, so a reader can tell which commit it sees and whether it sees that one whole. */
#pragma once

#include "tests/support/support.h"

#include <stdint.h>

enum { SHEET_COUNT = 48, SHEET_WORDS = 510, STRIP_COUNT = 3, COMMITS_MAX = 40 };

/* What a body returns when it has read something that no commit holds. */
enum { WRONG_DATA = 1 };

/* Fills a page. */
typedef struct sheet sheet;
struct sheet {
    BESS_REF(sheet) next;
    uint64_t number;
    uint64_t words[SHEET_WORDS];
};

typedef struct {
    char title[16];
    uint64_t commits;
    BESS_REF(sheet) sheets[SHEET_COUNT];
    BESS_REF(uint8_t) strips[STRIP_COUNT]; /* half an extent each, first written a page at a time */
} ledger;

#define LEDGER_TITLE "the ledger's top"

/* Makes the next commits, up to number `last`. */
void ledger_advance(bess_db *db, uint64_t last);

/* Changes every sheet and a strip, calls `pause`, and rolls back. */
void ledger_lose(bess_db *db, void (*pause)(void));

/* Reads everything, by plain pointers or through bess_read, and returns what bess_run does. */
int ledger_check(bess_db *db, bool by_call, uint64_t *commits);

/* Reads one sheet and nothing of the others; with `store`, changes it and changes it back. */
int ledger_touch_sheet(bess_db *db, uint32_t number, bool by_call, bool store);

/* Commits an object that is no part of the ledger, which reaches the pages that only allocation needs. */
int ledger_add_stranger(bess_db *db);

/* The first of a sheet's words, as of a commit. */
uint64_t sheet_word(uint32_t number, uint64_t commits);
