/* A growing array of integers. All zero is an empty one. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct numbers {
    uint64_t *items;
    size_t count, capacity;
};

/* Makes sure that `extra` more will fit, so that adding them cannot fail. */
int numbers_reserve(struct numbers *numbers, size_t extra);
int numbers_add(struct numbers *numbers, uint64_t value);

/* Ascending. Unlike qsort it does not call malloc, so the fault handler may use it. */
void numbers_sort(struct numbers *numbers);
void numbers_free(struct numbers *numbers);
