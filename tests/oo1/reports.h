/* Reading what bess-oo1 prints with --json. */
#pragma once

#include "tests/examples/shell.h"

#include <jansson.h>

/* The command must succeed. */
json_t *report_of(const char *command);

double number(const json_t *object, const char *name);
void expect_ratio(double ratio, double over, double under);
