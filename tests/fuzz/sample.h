/* A small database with every kind of page, in the folder "db" of a simulated disk, and things to do to it.
 */
#pragma once

#include "tests/fuzz/fuzz.h"

#include "client/api/open.h"

enum { SAMPLE_OBJECTS = 48 };

enum action_kind {
    ACTION_READ,
    ACTION_WRITE,
    ACTION_NEW,
    ACTION_DELETE,
    ACTION_ROOT,
    ACTION_NAME,
    ACTION_TYPE,
    ACTION_GET,
    ACTION_PUT,
    ACTION_REMOVE,
    ACTION_SCAN,
    ACTION_KINDS,
};

/* Does one kind of thing to the objects or keys from `first` on. It follows no link, since any may be forged.
 */
struct action {
    uint8_t kind, first, count;
};

/* A body for bess_run. */
int sample_act(bess_db *db, void *action);

int sample_open(struct simulated_disk *disk, bess_db **db);

/* The checker, less its pass over the checksums of all pages, which would take most of a run. It still tests
 * those of the pages that it reads. */
int sample_check(bess_db *db);

/* A copy of the disk, with the database closed. */
struct simulated_disk *sample_disk(void);

/* Changes 1, 2, 4 or 8 bytes, as the low bits of `how` say: sets them to `value`, or with EDIT_ADD adds it.
 * Two more bits lead a fuzzer to what matters: EDIT_SMALL takes `value` as one signed byte, and EDIT_NEAR
 * counts `at` in fields that are not zero.
 */
enum { EDIT_1, EDIT_2, EDIT_4, EDIT_8, EDIT_ADD, EDIT_SMALL = 8, EDIT_NEAR = 16 };
void edit_bytes(uint8_t *bytes, size_t size, size_t at, uint8_t how, uint64_t value);
