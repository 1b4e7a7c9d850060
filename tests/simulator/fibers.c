/* Fibers, and the scheduler that runs them in virtual time. */
#undef _FORTIFY_SOURCE /* its longjmp refuses to change stacks */

#include "tests/simulator/world.h"

#include <sanitizer/asan_interface.h>

enum { STACK_BYTES = 256 << 10, PROCESSES = NODES_MAX + DATABASES + MIRRORS + 1, STEPS_MAX = 2000000 };

static struct fiber *running;
static struct context scheduler;
static struct stack {
    const void *bottom;
    size_t size;
} scheduler_stack;

static struct process *process_at(int index)
{
    if (index >= NODES_MAX + DATABASES)
        return index == PROCESSES - 1
            ? &world.operator: & world.mirrors[index - NODES_MAX - DATABASES].process;
    return index < NODES_MAX ? &world.clients[index].process : &world.sites[index - NODES_MAX].process;
}

static struct stack stack_of(const struct fiber *fiber)
{
    static uint8_t stacks[PROCESSES][THREADS_MAX][STACK_BYTES] __attribute__((aligned(4096)));
    return (struct stack){stacks[fiber->process->index][fiber - fiber->process->threads], STACK_BYTES};
}

#ifdef __SANITIZE_ADDRESS__
/* Not swapcontext or longjmp, at which the sanitizer forgets what it knows of the stack. */
static void switch_to(struct context *from, struct context *to, struct stack stack)
{
    void *saved = NULL;
    volatile bool back = false;
    getcontext(&from->whole);
    if (!back) {
        back = true;
        __sanitizer_start_switch_fiber(&saved, stack.bottom, stack.size);
        setcontext(&to->whole);
    }
    __sanitizer_finish_switch_fiber(saved, NULL, NULL);
}
#else
/* The signal masks of whole contexts would take two fifths of the simulator's time. */
static void switch_to(struct context *from, struct context *to, struct stack stack)
{
    (void)stack;
    from->has_jump = true;
    if (_setjmp(from->jump))
        return;
    if (to->has_jump)
        _longjmp(to->jump, 1);
    setcontext(&to->whole);
}
#endif

static void give_way(uint64_t wake_ms, const void *topic)
{
    /* Each thread has a message of its own. */
    struct failure message;
    failure_keep(&message, BESS_IO);
    running->wake_ms = wake_ms;
    running->topic = topic;
    switch_to(&running->context, &scheduler, scheduler_stack);
    (void)failure_report(&message);
}

static void enter(void)
{
#ifdef __SANITIZE_ADDRESS__
    __sanitizer_finish_switch_fiber(NULL, &scheduler_stack.bottom, &scheduler_stack.size);
#endif
    error_set("no failure");
    struct process *process = running->process;
    running->main(running->arg);
    if (running == process->threads)
        process_exit(process);
    running->process = NULL;
    process_tell(process, process, world.now_ms);
    give_way(NEVER, NULL);
}

struct fiber *fiber_start(struct process *process, void (*main)(void *arg), void *arg)
{
    struct fiber *fiber = process->threads;
    while (fiber->process)
        fiber++;
    *fiber = (struct fiber){.process = process, .main = main, .arg = arg, .wake_ms = world.now_ms};
    struct stack stack = stack_of(fiber);
    ASAN_UNPOISON_MEMORY_REGION(stack.bottom, stack.size);
    getcontext(&fiber->context.whole);
    fiber->context.whole.uc_stack = (stack_t){.ss_sp = (void *)stack.bottom, .ss_size = stack.size};
    makecontext(&fiber->context.whole, enter, 0);
    return fiber;
}

struct fiber *running_fiber(void)
{
    return running;
}

struct process *running_process(void)
{
    return running ? running->process : NULL;
}

void fiber_sleep(uint64_t ms)
{
    give_way(world.now_ms + ms, NULL);
}

void fiber_await(const void *topic, uint64_t deadline_ms)
{
    give_way(deadline_ms, topic);
}

void process_tell(struct process *process, const void *topic, uint64_t at_ms)
{
    for (struct fiber *fiber = process->threads; fiber < process->threads + THREADS_MAX; fiber++)
        if (fiber->topic && (!topic || fiber->topic == topic))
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
    uint32_t ties = 0;
    for (int i = 0; i < PROCESSES; i++) {
        struct process *process = process_at(i);
        uint64_t least_ms = max64(process->paused_to_ms, world.now_ms);
        for (struct fiber *fiber = process->threads; process->up && fiber < process->threads + THREADS_MAX;
             fiber++) {
            uint64_t due_ms = fiber->process ? max64(fiber->wake_ms, least_ms) : NEVER;
            if (due_ms < next_ms) {
                next = fiber;
                next_ms = due_ms;
                ties = 1;
            } else if (next && due_ms == next_ms && one_in(++ties)) {
                next = fiber;
            }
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
