#include "oo1/charts/plot.h"

#undef NDEBUG /* assertions stay on */
#include <assert.h>
#include <math.h>
#include <stdio.h>

enum { COLUMNS = 3, TICKS_MAX = 7 };

/* In pixels. A panel's area is what lies between its axes. */
enum { PANEL_WIDTH = 310, PANEL_HEIGHT = 260 };
enum { AREA_LEFT = HEAD_LEFT, AREA_TOP = 28, AREA_WIDTH = 230, AREA_HEIGHT = 190 };

/* From `low`, so many steps. On a logarithmic axis these are exponents. */
struct axis {
    bool logarithmic;
    double low, step;
    int steps;
};

struct line *panel_add_line(struct panel *panel, uint32_t ink, unsigned stroke)
{
    assert(panel->count < PANEL_LINES_MAX && ink < INKS_MAX);
    panel->lines[panel->count] = (struct line){.ink = ink, .stroke = stroke};
    return &panel->lines[panel->count++];
}

void line_add_point(struct line *line, double x, double y)
{
    assert(line->count < LINE_POINTS_MAX && x > 0 && y > 0);
    line->x[line->count] = x;
    line->y[line->count++] = y;
}

static struct axis fit_axis(const struct panel *panel, bool vertical, bool logarithmic)
{
    double least = INFINITY, most = 0;
    for (const struct line *line = panel->lines; line < panel->lines + panel->count; line++) {
        for (uint32_t i = 0; i < line->count; i++) {
            least = fmin(least, vertical ? line->y[i] : line->x[i]);
            most = fmax(most, vertical ? line->y[i] : line->x[i]);
        }
    }
    if (logarithmic) {
        double low = floor(log10(least));
        return (struct axis){true, low, 1, (int)fmax(ceil(log10(most)) - low, 1)};
    }
    double unit = pow(10, floor(log10(most / TICKS_MAX))), units = most / TICKS_MAX / unit;
    double step = unit * (units <= 1 ? 1 : units <= 2 ? 2 : units <= 5 ? 5 : 10);
    step = vertical ? step : fmax(step, 1); /* what runs across is counted */
    return (struct axis){false, 0, step, (int)ceil(most / step)};
}

static double fraction(struct axis axis, double value)
{
    return ((axis.logarithmic ? log10(value) : value) - axis.low) / (axis.step * axis.steps);
}

static void write_tick_label(FILE *file, struct axis axis, int tick)
{
    double value = axis.low + tick * axis.step;
    value = axis.logarithmic ? pow(10, value) : value;
    if (value >= 1e6)
        fprintf(file, "%gM</text>\n", value / 1e6);
    else if (value >= 1e4)
        fprintf(file, "%gk</text>\n", value / 1e3);
    else
        fprintf(file, "%g</text>\n", value);
}

static void write_grid(FILE *file, struct axis across, struct axis up)
{
    for (int tick = 0; tick <= across.steps; tick++) {
        double x = (double)AREA_WIDTH * tick / across.steps;
        fprintf(file, "<path d='M%.1f,0v%d' stroke='#e4e4e4'/><text x='%.1f' y='%d'>", x, AREA_HEIGHT, x,
                AREA_HEIGHT + 15);
        write_tick_label(file, across, tick);
    }
    for (int tick = 0; tick <= up.steps; tick++) {
        double y = AREA_HEIGHT * (1 - (double)tick / up.steps);
        fprintf(file, "<path d='M0,%.1fh%d' stroke='#e4e4e4'/><text x='-6' y='%.1f' text-anchor='end'>", y,
                AREA_WIDTH, y + 4);
        write_tick_label(file, up, tick);
    }
    fprintf(file, "<path d='M0,0v%dh%d' fill='none' stroke='#555'/>\n", AREA_HEIGHT, AREA_WIDTH);
}

static void write_line(FILE *file, const struct line *line, struct axis across, struct axis up)
{
    char points[LINE_POINTS_MAX][32];
    for (uint32_t i = 0; i < line->count; i++)
        snprintf(points[i], sizeof points[i], "%.1f,%.1f", AREA_WIDTH * fraction(across, line->x[i]),
                 AREA_HEIGHT * (1 - fraction(up, line->y[i])));
    if (line->stroke & (STROKE_LINE | STROKE_DASHES)) {
        fprintf(file, "<polyline fill='none' stroke='%s' %s points='", inks[line->ink].colour,
                line->stroke & STROKE_DASHES ? "stroke-dasharray='3 3'" : "stroke-width='1.8'");
        for (uint32_t i = 0; i < line->count; i++)
            fprintf(file, "%s%s", i ? " " : "", points[i]);
        fputs("'/>\n", file);
    }
    if (line->stroke & STROKE_MARKS) {
        fprintf(file, "<path fill='%s' d='", inks[line->ink].colour);
        for (uint32_t i = 0; i < line->count; i++)
            fprintf(file, "M%s%s", points[i], inks[line->ink].mark);
        fputs("'/>\n", file);
    }
}

static void write_panel(FILE *file, const struct plot *plot, uint32_t place)
{
    const struct panel *panel = &plot->panels[place];
    struct axis across = fit_axis(panel, false, plot->logarithmic),
                up = fit_axis(panel, true, plot->logarithmic);
    fprintf(file, "<g transform='translate(%u,%u)'>\n", place % COLUMNS * PANEL_WIDTH + AREA_LEFT,
            HEAD_HEIGHT + place / COLUMNS * PANEL_HEIGHT + AREA_TOP);
    fprintf(file, "<text x='%d' y='-10' font-weight='bold'>%s</text>\n", AREA_WIDTH / 2, panel->title);
    fprintf(file, "<text x='%d' y='%d'>%s</text>\n", AREA_WIDTH / 2, AREA_HEIGHT + 31, plot->x_label);
    fprintf(file, "<text transform='translate(-46,%d) rotate(-90)'>%s</text>\n", AREA_HEIGHT / 2,
            plot->y_label);
    write_grid(file, across, up);
    for (uint32_t i = 0; i < panel->count; i++)
        write_line(file, &panel->lines[i], across, up);
    fputs("</g>\n", file);
}

static void write_legend(FILE *file, const struct plot *plot)
{
    const char *names[INKS_MAX] = {0};
    for (const struct panel *panel = plot->panels; panel < plot->panels + plot->count; panel++)
        for (uint32_t i = 0; i < panel->count; i++)
            names[panel->lines[i].ink] = plot->ink_names[panel->lines[i].ink];
    svg_legend(file, names, true);
}

bool plot_write(const struct plot *plot, const char *path)
{
    FILE *file = svg_begin(path, plot->title, COLUMNS * PANEL_WIDTH,
                           HEAD_HEIGHT + (plot->count + COLUMNS - 1) / COLUMNS * PANEL_HEIGHT);
    if (!file)
        return false;
    write_legend(file, plot);
    for (uint32_t place = 0; place < plot->count; place++)
        write_panel(file, plot, place);
    return svg_end(file, path);
}
