/* The study's charts: one panel for each database and traversal, and one colour for each scheme. */
#pragma once

#include "oo1/study/study.h"

/* Makes the folder if need be, replaces its four charts, and prints their paths. */
bool charts_write(const struct study_results *results, const char *folder);
