/* Running the project's programs as a user would. */
#pragma once

#include "tests/support/support.h"

struct outcome {
    int status;
    const char *out, *err; /* good until the next call */
};

/* Runs a shell command, with the built programs first in its PATH. A sanitizer's report fails the test. */
__attribute__((format(printf, 1, 2))) struct outcome shell(const char *format, ...);

/* The command must succeed. Returns its standard output. */
const char *output_of(const char *command);

/* The command must print nothing on standard output, and `part` among its errors. */
void expect_refusal(const char *command, int status, const char *part);
