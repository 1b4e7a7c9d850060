/* A dot chart of ratios as SVG: labelled rows on one logarithmic axis, with a line at 1. */
#pragma once

#include "oo1/charts/svg.h"

enum { DOT_ROWS_MAX = 16 };

struct dot_row {
    char label[80];
    double ratios[INKS_MAX]; /* negative for no dot */
};

struct dots {
    const char *title, *x_label;
    const char *const *ink_names;
    uint32_t lead; /* the ink that is drawn on top, and whose ratios are also written out */
    uint32_t count;
    struct dot_row rows[DOT_ROWS_MAX];
};

bool dots_write(const struct dots *dots, const char *path);
