/* The figures that the thesis states in sections 5.2.2 and 5.2.3, beside the same ones of a study. */
#pragma once

#include "oo1/study/study.h"

enum { COMPARISONS_MAX = 9 };

/* What the study left out is NAN. Only a lead is modelled, with the clients on machines of their own. */
struct comparison {
    const char *key, *label;
    double thesis, measured, modelled;
};

/* Leads are at the study's largest number of clients; the thesis's are at six. */
void thesis_compare(const struct study_results *results, struct comparison rows[COMPARISONS_MAX]);
