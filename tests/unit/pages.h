/* Pairs of pages for the tests of diffs and patches. */
#pragma once

#include "tests/unit/unit.h"

#include "bess/format/page.h"

/* Anything from no change to all, in scattered bits or long ranges, with stretches of zeros on either side.
 */
void random_pair(uint64_t *random, uint8_t *before, uint8_t *after);

/* A diff by the plainest means. */
bool naive_diff(const uint8_t *before, const uint8_t *after, uint64_t lines, struct words *changed);
