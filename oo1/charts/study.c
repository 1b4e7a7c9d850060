#include "oo1/charts/study.h"

#include "oo1/charts/plot.h"
#include "oo1/study/model.h"

#include <math.h>
#include <stdio.h>

typedef void drawing(struct panel *panel, const struct study_results *results, const struct series *series);

static void draw_figure(struct line *line, uint32_t clients, const struct series *series, enum figure figure,
                        double unit)
{
    for (uint32_t i = 0; i < clients; i++)
        line_add_point(line, i + 1, series->points[i][figure] / unit);
}

static void draw_response(struct panel *panel, const struct study_results *results,
                          const struct series *series)
{
    draw_figure(panel_add_line(panel, series->scheme, STROKE_LINE | STROKE_MARKS), results->clients, series,
                FIGURE_RESPONSE_US, 1e3);
}

static void draw_throughput(struct panel *panel, const struct study_results *results,
                            const struct series *series)
{
    draw_figure(panel_add_line(panel, series->scheme, STROKE_LINE | STROKE_MARKS), results->clients, series,
                FIGURE_PER_S, 1);
}

static void draw_check(struct panel *panel, const struct study_results *results, const struct series *series)
{
    struct queues queues = model_together(results, series);
    struct line *model = panel_add_line(panel, series->scheme, STROKE_LINE);
    for (uint32_t clients = 1; clients <= results->clients; clients++)
        line_add_point(model, clients, mva_throughput(&queues, clients));
    draw_figure(panel_add_line(panel, series->scheme, STROKE_MARKS), results->clients, series, FIGURE_PER_S,
                1);
}

static void draw_extrapolation(struct panel *panel, const struct study_results *results,
                               const struct series *series)
{
    struct queues queues = model_apart(results, series);
    struct line *model = panel_add_line(panel, series->scheme, STROKE_LINE),
                *bounds = panel_add_line(panel, series->scheme, STROKE_DASHES);
    for (size_t i = 0; i < MODEL_STEPS; i++)
        line_add_point(model, model_steps[i], mva_throughput(&queues, model_steps[i]));
    double knee = fmin(fmax(model_knee(&queues), 1), MODEL_CLIENTS_MAX);
    line_add_point(bounds, 1, mva_light_bound(&queues, 1));
    line_add_point(bounds, knee, mva_light_bound(&queues, knee));
    line_add_point(bounds, MODEL_CLIENTS_MAX, mva_light_bound(&queues, knee));
}

static const struct chart {
    const char *file, *title, *y_label;
    bool logarithmic;
    drawing *draw;
} charts[] = {
    {"response.svg", "Response time, measured on one machine", "milliseconds", false, draw_response},
    {"throughput.svg", "Throughput, measured on one machine", "transactions a second", false,
     draw_throughput},
    {"model-check.svg", "The queueing model of that machine (lines) and the measured runs (marks)",
     "transactions a second", false, draw_check},
    {"model-1000.svg", "The model with a machine for each client (lines), and its two asymptotes (dashes)",
     "transactions a second", true, draw_extrapolation},
};

static void add_panel(struct plot *plot, const struct chart *chart, const struct study_results *results,
                      enum database database, enum traversal traversal)
{
    struct panel *panel = &plot->panels[plot->count];
    snprintf(panel->title, sizeof panel->title, "%s, %s database", traversal_names[traversal],
             database_names[database]);
    for (enum scheme scheme = 0; scheme < SCHEME_COUNT; scheme++) {
        const struct series *series = study_find(results, database, traversal, scheme);
        if (series)
            chart->draw(panel, results, series);
    }
    plot->count += panel->count > 0;
}

static bool write_chart(const struct chart *chart, const struct study_results *results, const char *folder)
{
    char path[PATH_MAX];
    if (!svg_path(path, folder, chart->file))
        return false;
    struct plot plot = {.title = chart->title,
                        .x_label = "clients",
                        .y_label = chart->y_label,
                        .ink_names = scheme_names,
                        .logarithmic = chart->logarithmic};
    for (enum database database = 0; database < DATABASE_COUNT; database++)
        for (enum traversal traversal = 0; traversal < TRAVERSAL_COUNT; traversal++)
            add_panel(&plot, chart, results, database, traversal);
    return plot_write(&plot, path);
}

bool study_draw(const struct study_results *results, const char *folder)
{
    for (size_t i = 0; i < sizeof charts / sizeof *charts; i++)
        if (!write_chart(&charts[i], results, folder))
            return false;
    return true;
}
