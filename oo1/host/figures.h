/* Figures in tables and in JSON. A negative one stands for none. */
#pragma once

#include "oo1/host/json.h"

#include <stdio.h>

static inline double figure_ratio(double over, double under)
{
    return over > 0 && under > 0 ? over / under : -1;
}

static inline void print_figure(int width, double value)
{
    if (value < 0)
        printf(" %*s", width, "-");
    else
        printf(" %*.*f", width, value > 0 && value < 0.01 ? 4 : value < 10 ? 2 : value < 100 ? 1 : 0, value);
}

static inline json_t *json_figure(double value)
{
    return value < 0 ? json_null() : json_real(value);
}
