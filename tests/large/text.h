/* The model of a large object: an array in memory. And random edits that change the two alike. */
#pragma once

#include "tests/command/sample.h"

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)

enum { GIVE_UP = 1 };

/* All zero is empty. */
struct text {
    uint8_t *bytes;
    size_t size;
};

void text_copy(struct text *to, const struct text *from);
void text_free(struct text *text);

/* Puts `size` bytes, or zeros for NULL, in the place of `cut` bytes. */
void text_splice(struct text *text, size_t at, size_t cut, const uint8_t *bytes, size_t size);

/* Up to 4 MiB of random bytes, which last until the next call. */
const uint8_t *noise(uint64_t *random, size_t size);

/* These three are for a body. The first makes the object if that root is absent. */
void *large_named(bess_db *db, const char *name);
bool text_matches(bess_db *db, const void *ref, const struct text *text);

/* One call of any kind, on up to `scale` bytes. The object stays within a few times that. */
void edit_randomly(bess_db *db, const void *ref, struct text *text, uint64_t *random, size_t scale);

/* Checks the database, which must be sound. The totals last until the next check. */
const struct check_totals *expect_sound(bess_db *db);
