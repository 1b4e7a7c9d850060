/* The study's charts: one panel for each database and traversal, and one colour for each scheme. */
#pragma once

#include "oo1/study/study.h"

/* Replaces the folder's four charts, and prints their paths. */
bool study_draw(const struct study_results *results, const char *folder);
