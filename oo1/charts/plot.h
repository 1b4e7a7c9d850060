/* Line charts as SVG: a grid of panels under one title and one legend. Knows nothing of the study. */
#pragma once

#include "oo1/charts/svg.h"

enum { LINE_POINTS_MAX = 16, PANEL_LINES_MAX = 10, PANELS_MAX = 6 };

enum stroke { STROKE_LINE = 1, STROKE_MARKS = 2, STROKE_DASHES = 4 };

struct line {
    uint32_t ink; /* its colour, its mark, and its name in the legend */
    unsigned stroke;
    uint32_t count;
    double x[LINE_POINTS_MAX], y[LINE_POINTS_MAX]; /* all more than 0 */
};

struct panel {
    char title[64];
    uint32_t count;
    struct line lines[PANEL_LINES_MAX];
};

/* Text is written as it is, so it must have no markup. Linear axes start at 0. */
struct plot {
    const char *title, *x_label, *y_label;
    const char *const *ink_names;
    bool logarithmic;
    uint32_t count;
    struct panel panels[PANELS_MAX];
};

struct line *panel_add_line(struct panel *panel, uint32_t ink, unsigned stroke);
void line_add_point(struct line *line, double x, double y);

bool plot_write(const struct plot *plot, const char *path);
