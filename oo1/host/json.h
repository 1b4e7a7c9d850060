/* Printing a report as JSON, and reading a saved one. */
#pragma once

#include "oo1/host/host.h"

#include <jansson.h>

/* Beyond any measurement, and such that nothing worked out from a figure overflows. */
#define FIGURE_MIN 1e-9
#define FIGURE_MAX 1e15

/* Prints and frees a report, which is NULL if it could not be built. */
static inline bool print_json(json_t *report)
{
    if (!report)
        return complain("there is no memory for the report");
    json_dumpf(report, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(6));
    putchar('\n');
    json_decref(report);
    return true;
}

/* NULL, with a message, if it cannot. */
static inline json_t *read_json(const char *path)
{
    json_error_t error;
    json_t *report = json_load_file(path, 0, &error);
    if (!report)
        print_message("could not read \"%s\": %s", path, error.text);
    return report;
}

/* Returns the key if its figure is missing or wrong, or else NULL. */
static inline const char *read_figure(const json_t *object, const char *key, bool may_be_zero, double *value)
{
    const json_t *number = json_object_get(object, key);
    *value = json_number_value(number);
    bool in_range = (*value >= FIGURE_MIN && *value <= FIGURE_MAX) || (may_be_zero && *value == 0);
    return json_is_number(number) && in_range ? NULL : key;
}
