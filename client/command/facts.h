#pragma once

#include "client/command/output.h"

/* Prints an object of plain values and of arrays of rows: as JSON, or as lines and then tables. */
void print_facts(json_t *facts, bool as_json);
