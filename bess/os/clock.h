/* The seam between the engine and time. */
#pragma once

#include <stdint.h>

struct clock {
    /* Never goes back, and counts the time that the machine was suspended, as a lease must. */
    uint64_t (*now_ms)(struct clock *clock);
    void (*sleep_ms)(struct clock *clock, uint64_t ms);
};

struct clock *system_clock(void);
