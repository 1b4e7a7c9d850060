/* Finds the words in which two copies of a page differ. */
#pragma once

#include "bess/format/page.h"

/* Compares only `lines`, fills in `changed`, and returns whether anything differs. */
typedef bool diff_function(const uint8_t *before, const uint8_t *after, uint64_t lines,
                           struct words *changed);

/* The best method that this processor has. */
diff_function page_diff;

struct diff_method {
    const char *name;
    diff_function *diff;
};

enum { DIFF_METHOD_MAX = 3 };

/* Lists the methods that this processor can run, from the portable one to the best, and returns how many. */
size_t diff_methods(struct diff_method methods[DIFF_METHOD_MAX]);

/* Copies only `lines` of a page. */
void copy_lines(uint8_t *to, const uint8_t *from, uint64_t lines);

/* Copies only `words` of a page. */
void copy_words(uint8_t *to, const uint8_t *from, const struct words *words);
