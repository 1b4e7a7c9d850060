/* Cuts a stream into JSON objects, one at a time: on a line each, spread over many, or in one array. */
#pragma once

#include "bess/bess.h"

#include <jansson.h>

struct reader;

/* NULL for lack of memory. */
struct reader *reader_open(int descriptor, bess_progress *progress);
void reader_close(struct reader *reader);

/* *record is the caller's, and NULL after the last. *line is where it starts, or where the failure is.
 * An integer too large for Jansson comes as a string of its digits, and -0 as a real. */
int reader_next(struct reader *reader, json_t **record, uint64_t *line);
