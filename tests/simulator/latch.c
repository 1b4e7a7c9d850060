/* Latches between the fibers of a process. Taking one is where a thread may be preempted. */
#include "tests/simulator/world.h"

static struct fiber_latch *fiber_latch_of(struct latch *latch)
{
    return CONTAINER_OF(latch, struct fiber_latch, latch);
}

static void take(struct fiber_latch *latch)
{
    if (latch->owner == running_fiber())
        violation("%s takes a latch twice", running_process()->name);
    while (latch->owner)
        fiber_await(&latch->owner, NEVER);
    latch->owner = running_fiber();
}

static void lock(struct latch *latch)
{
    struct fiber *fiber = running_fiber();
    if (fiber->was_at_disk) /* a crash may also come between a write and the news of it */
        fiber_hesitate(world.disk_ms);
    else if (world.disk_ms && one_in(32))
        fiber_sleep(delay_ms(world.disk_ms));
    fiber->was_at_disk = false;
    take(fiber_latch_of(latch));
}

static void unlock(struct latch *latch)
{
    struct fiber **owner = &fiber_latch_of(latch)->owner;
    if (*owner != running_fiber())
        violation("%s lets go of a latch that it does not hold", running_process()->name);
    *owner = NULL;
    process_tell(running_process(), owner, world.now_ms);
}

static void await_wake(struct latch *latch, uint64_t ms)
{
    unlock(latch);
    fiber_await(latch, world.now_ms + max64(ms, 1)); /* or a loop that waits for the clock would stop it */
    take(fiber_latch_of(latch));
}

static void wake(struct latch *latch)
{
    process_tell(running_process(), latch, world.now_ms);
}

struct latch *fiber_latch_init(struct fiber_latch *latch)
{
    *latch = (struct fiber_latch){{lock, unlock, await_wake, wake}, NULL};
    return &latch->latch;
}
