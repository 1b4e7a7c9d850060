#include "bess/os/clock.h"

#include "bess/os/cancel.h"

#include <time.h>

static uint64_t system_now_ms(struct clock *clock)
{
    (void)clock;
    struct timespec now;
    clock_gettime(CLOCK_BOOTTIME, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

static void system_sleep_ms(struct clock *clock, uint64_t ms)
{
    (void)clock;
    put_off_cancellation();
    nanosleep(&(struct timespec){(time_t)(ms / 1000), (long)(ms % 1000 * 1000000)}, NULL);
}

struct clock *system_clock(void)
{
    static struct clock clock = {system_now_ms, system_sleep_ms};
    return &clock;
}
