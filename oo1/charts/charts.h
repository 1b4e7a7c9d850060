/* bess-oo1 charts: SVG from saved runs. */
#pragma once

#include "oo1/settings.h"

/* Reads every saved run, makes the folder if need be, replaces the charts of those runs, and prints their
 * paths. */
bool charts_draw(const struct settings *settings);
