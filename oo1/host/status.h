#pragma once

#include "oo1/host/host.h"

#include <bess/bess.h>

/* Whether a call of the library succeeded. If not, prints its message. */
static inline bool succeeded(int status)
{
    return status == BESS_OK || complain("bess: %s", bess_errmsg());
}
