/* The end of every report's JSON form. */
#pragma once

#include "oo1/host/host.h"

#include <jansson.h>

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
