/* Fibers, and the scheduler that runs them in virtual time. */
#include "tests/simulator/world.h"

#include <sanitizer/asan_interface.h>

enum { STACK_BYTES = 256 << 10, FIBERS = NODES_MAX + 2, STEPS_MAX = 2000000 };

static struct fiber *running;
static ucontext_t scheduler;
static struct stack {
    const void *bottom;
    size_t size;
} scheduler_stack;

static struct fiber *fiber_at(int index)
{
    return index < NODES_MAX ? world.clients[index].process.threads
                             : &world.server.threads[index - NODES_MAX];
}

static struct stack stack_of(const struct fiber *fiber)
{
    static uint8_t stacks[FIBERS][STACK_BYTES] __attribute__((aligned(4096)));
    int index = 0;
    while (fiber_at(index) != fiber)
        index++;
    return (struct stack){stacks[index], STACK_BYTES};
}

#ifndef __SANITIZE_ADDRESS__
#define __sanitizer_start_switch_fiber(saved, bottom, size) ((void)(saved), (void)(bottom))
#define __sanitizer_finish_switch_fiber(saved, bottom, size) (void)(saved)
#endif

/* Not swapcontext, at which the sanitizer forgets what it knows of the stack. */
static void switch_to(ucontext_t *from, const ucontext_t *to, struct stack stack)
{
    void *saved = NULL;
    volatile bool back = false;
    getcontext(from);
    if (!back) {
        back = true;
        __sanitizer_start_switch_fiber(&saved, stack.bottom, stack.size);
        setcontext(to);
    }
    __sanitizer_finish_switch_fiber(saved, NULL, NULL);
}

static void give_way(uint64_t wake_ms, bool listening)
{
    /* Each thread has a message of its own. */
    struct failure message;
    failure_keep(&message, BESS_IO);
    running->wake_ms = wake_ms;
    running->listening = listening;
    switch_to(&running->context, &scheduler, scheduler_stack);
    (void)failure_report(&message);
}

static void enter(void)
{
    __sanitizer_finish_switch_fiber(NULL, &scheduler_stack.bottom, &scheduler_stack.size);
    error_set("no failure");
    running->main(running->process);
    process_exit(running->process);
    give_way(NEVER, false);
}

void fiber_start(struct fiber *fiber, struct process *process, void (*main)(struct process *process))
{
    struct stack stack = stack_of(fiber);
    ASAN_UNPOISON_MEMORY_REGION(stack.bottom, stack.size);
    *fiber = (struct fiber){.process = process, .main = main, .wake_ms = world.now_ms};
    getcontext(&fiber->context);
    fiber->context.uc_stack = (stack_t){.ss_sp = (void *)stack.bottom, .ss_size = stack.size};
    makecontext(&fiber->context, enter, 0);
}

struct process *running_process(void)
{
    return running ? running->process : NULL;
}

void fiber_sleep(uint64_t ms)
{
    give_way(world.now_ms + ms, false);
}

void fiber_await_news(uint64_t deadline_ms)
{
    give_way(deadline_ms, true);
}

void fiber_tell(struct fiber *fiber, uint64_t at_ms)
{
    if (fiber->listening)
        fiber->wake_ms = min64(fiber->wake_ms, at_ms);
}

static bool fuse_blown;

void fiber_hesitate(uint32_t most_ms)
{
    struct process *process = running->process;
    fuse_blown = process->fuse && --process->fuse == 0;
    if (fuse_blown || (most_ms && one_in(4)))
        fiber_sleep(delay_ms(most_ms));
}

bool step_until(uint64_t deadline_ms)
{
    struct fiber *next = NULL;
    uint64_t next_ms = deadline_ms + 1;
    for (int i = 0, first = (int)below(FIBERS); i < FIBERS; i++) {
        struct fiber *fiber = fiber_at((first + i) % FIBERS);
        uint64_t due_ms = fiber->process ? max64(fiber->wake_ms, fiber->process->paused_to_ms) : NEVER;
        if (max64(due_ms, world.now_ms) < next_ms) {
            next = fiber;
            next_ms = max64(due_ms, world.now_ms);
        }
    }
    world.now_ms = min64(next_ms, deadline_ms);
    if (!next)
        return false;
    if (++world.steps > STEPS_MAX)
        violation("the cluster is busy without end");
    running = next;
    switch_to(&scheduler, &next->context, stack_of(next));
    running = NULL;
    if (fuse_blown)
        process_crash(next->process, next->process->fuse_cuts_power);
    fuse_blown = false;
    return true;
}

void run_for(uint64_t ms)
{
    for (uint64_t end_ms = world.now_ms + ms; step_until(end_ms);)
        continue;
}
