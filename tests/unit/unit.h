/* Include this first in a test that includes the engine's own headers. */
#pragma once

#include "tests/support/support.h"

#undef fail /* Check's; the engine has its own */
