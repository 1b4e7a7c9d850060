#include "oo1/charts/dots.h"

#include <math.h>

/* In pixels. The area is what the rows' lines cover. */
enum { AREA_LEFT = 310, AREA_WIDTH = 540, ROW_HEIGHT = 24, RIGHT_WIDTH = 80, FOOT_HEIGHT = 46 };

/* The exponents of ten at its ends. */
struct span {
    int low, high;
};

static struct span fit_span(const struct dots *dots)
{
    struct span span = {-1, 1};
    for (const struct dot_row *row = dots->rows; row < dots->rows + dots->count; row++) {
        for (int ink = 0; ink < INKS_MAX; ink++) {
            double exponent = row->ratios[ink] > 0 ? log10(row->ratios[ink]) : 0;
            span = (struct span){(int)fmin(span.low, floor(exponent)), (int)fmax(span.high, ceil(exponent))};
        }
    }
    return span;
}

static double across(struct span span, double exponent)
{
    return AREA_WIDTH * (exponent - span.low) / (span.high - span.low);
}

static void write_axis(FILE *file, const struct dots *dots, struct span span)
{
    uint32_t height = dots->count * ROW_HEIGHT;
    for (int exponent = span.low; exponent <= span.high; exponent++) {
        double x = across(span, exponent);
        fprintf(file, "<path d='M%.1f,0v%u' stroke='%s'/><text x='%.1f' y='%u'>%g</text>\n", x, height,
                exponent ? "#e4e4e4" : "#555", x, height + 15, pow(10, exponent));
    }
    fprintf(file, "<text x='%d' y='%u'>%s</text>\n", AREA_WIDTH / 2, height + 33, dots->x_label);
    fprintf(file, "<text x='%d' y='-4' text-anchor='end' font-weight='bold'>%s</text>\n",
            AREA_WIDTH + RIGHT_WIDTH - 20, dots->ink_names[dots->lead]);
}

static void write_row(FILE *file, const struct dots *dots, uint32_t place, struct span span)
{
    const struct dot_row *row = &dots->rows[place];
    uint32_t y = place * ROW_HEIGHT + ROW_HEIGHT / 2;
    fprintf(file,
            "<path d='M0,%uh%d' stroke='#ccc' stroke-dasharray='1 3'/><text x='-10' y='%u' "
            "text-anchor='end'>%s</text>\n",
            y, AREA_WIDTH, y + 4, row->label);
    for (uint32_t i = 1; i <= INKS_MAX; i++) {
        uint32_t ink = (dots->lead + i) % INKS_MAX;
        if (row->ratios[ink] > 0)
            fprintf(file, "<path transform='translate(%.1f,%u) scale(1.4)' fill='%s' d='%s'/>\n",
                    across(span, log10(row->ratios[ink])), y, inks[ink].colour, inks[ink].mark);
    }
    double lead = row->ratios[dots->lead];
    if (lead > 0)
        fprintf(file, "<text x='%d' y='%u' text-anchor='end'>%.*f</text>\n", AREA_WIDTH + RIGHT_WIDTH - 20,
                y + 4, lead < 1 ? 2 : 1, lead);
}

bool dots_write(const struct dots *dots, const char *path)
{
    FILE *file = svg_begin(path, dots->title, AREA_LEFT + AREA_WIDTH + RIGHT_WIDTH,
                           HEAD_HEIGHT + dots->count * ROW_HEIGHT + FOOT_HEIGHT);
    if (!file)
        return false;
    const char *names[INKS_MAX] = {0};
    for (const struct dot_row *row = dots->rows; row < dots->rows + dots->count; row++)
        for (int ink = 0; ink < INKS_MAX; ink++)
            if (row->ratios[ink] > 0)
                names[ink] = dots->ink_names[ink];
    svg_legend(file, names, false);
    struct span span = fit_span(dots);
    fprintf(file, "<g transform='translate(%d,%d)'>\n", AREA_LEFT, HEAD_HEIGHT);
    write_axis(file, dots, span);
    for (uint32_t place = 0; place < dots->count; place++)
        write_row(file, dots, place, span);
    fputs("</g>\n", file);
    return svg_end(file, path);
}
