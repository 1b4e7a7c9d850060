/* For "bess stat": the pages that a server has had to call back most, and what is on them. */
#pragma once

#include "client/command/nodes.h"

int admin_gather_contended(struct admin *admin, const struct options *options, json_t *facts);
