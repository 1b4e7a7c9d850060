/* The SIGSEGV handler: serve the faults in this thread's transactions, and pass every other one on.
 *
 * A fault interrupts only the program, or the library while it copies the program's arguments, so no lock of
 * the library's is held; and the engine allocates without malloc. Other signals get through meanwhile, as
 * they do in a library call: a fault may wait a long time for another node's lock. */
#include "client/api/attempt.h"

#include "bess/base/memory.h"
#include "bess/format/segment.h"
#include "client/map/fault.h"

#include <signal.h>
#include <stdatomic.h>
#include <ucontext.h>
#include <unistd.h>

enum { FAULT_STACK_BYTES = 256 << 10, VIEWS_MAX = 64, ENTRY_COUNT = 4 };

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static size_t watchers;

/* A handler that the program puts over this one may pass faults back. If this one is then installed again, on
 * top, a fault passes through it twice, and must go to a different handler each time or it would go round
 * for ever. So there are several entries, each with the handler that it displaced. */
static struct sigaction displaced[ENTRY_COUNT];
static size_t next_entry;

/* Where some guarded views start. It serves only to explain a crash, so it need not hold them all. */
static _Atomic uintptr_t views[VIEWS_MAX];

struct fault {
    bess_db *db;
    const void *address;
    bool is_store;
    int status;
    sigset_t *mask; /* the handler's, while it is away from the alternate stack */
};

static _Thread_local struct fault *fault_in_hand;

static void serve(void)
{
    struct fault *fault = fault_in_hand;
    fault->status = fault_serve(fault->db, fault->address, fault->is_store);
}

/* Seen from another stack the alternate one looks free, and a second handler would start at its top, over
 * this one. So it is switched off for as long as signals are let through. */
static void serve_without_alternate_stack(void)
{
    stack_t alternate;
    sigset_t all;
    sigaltstack(&(stack_t){.ss_flags = SS_DISABLE}, &alternate);
    pthread_sigmask(SIG_SETMASK, fault_in_hand->mask, &all);
    serve();
    pthread_sigmask(SIG_SETMASK, &all, NULL);
    sigaltstack(&alternate, NULL);
}

/* The handler runs on the program's alternate stack if it has one, so that a stack overflow reaches the
 * program's own handler. Such a stack is often far too small for the engine, which gets one of its own. */
static void serve_on_own_stack(struct fault *fault)
{
    sigset_t all, mask;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &mask); /* for both switches: each sets its mask before its stack */
    fault->mask = &mask;

    ucontext_t here, there;
    volatile bool served = false;
    getcontext(&there);
    there.uc_stack = (stack_t){.ss_sp = fault->db->fault_stack, .ss_size = FAULT_STACK_BYTES};
    there.uc_link = &here;
    makecontext(&there, serve_without_alternate_stack, 0);
    getcontext(&here); /* not swapcontext, which makes the address sanitizer print a warning */
    if (!served) {
        served = true;
        setcontext(&there);
    }
    fault->mask = NULL;
    pthread_sigmask(SIG_SETMASK, &mask, NULL);
}

static bool on_alternate_stack(const ucontext_t *context)
{
    return (uintptr_t)__builtin_frame_address(0) - (uintptr_t)context->uc_stack.ss_sp <
           context->uc_stack.ss_size;
}

static bool is_store(const ucontext_t *context)
{
#ifdef __x86_64__
    return context->uc_mcontext.gregs[REG_ERR] & 2;
#else
    (void)context;
    return false;
#endif
}

static void explain(const void *address)
{
    static const char message[] =
        "bess: a stored object was touched outside a transaction, by a thread that is "
        "not running it, or by a forked child\n";
    for (size_t i = 0; i < VIEWS_MAX; i++) {
        uintptr_t start = atomic_load(&views[i]);
        if (start && (uintptr_t)address - start < UINT64_C(1) << 34) {
            (void)!write(STDERR_FILENO, message, sizeof message - 1);
            return;
        }
    }
}

/* bess.gdb names this function as the place for a debugger's breakpoint. */
__attribute__((noinline, used)) static void bess_foreign_fault(struct sigaction *earlier, int number,
                                                               siginfo_t *info, ucontext_t *context)
{
    struct sigaction action = *earlier;
    bool sent = info->si_code <= 0;
    if (!sent)
        explain(info->si_addr);
    if (action.sa_handler == SIG_IGN && sent)
        return;
    if (action.sa_handler == SIG_DFL || action.sa_handler == SIG_IGN) {
        /* A real fault happens again on return, and leaves the core that it would have left. */
        (void)signal(number, SIG_DFL);
        if (sent)
            (void)raise(number);
        return;
    }
    if ((unsigned)action.sa_flags & SA_RESETHAND)
        *earlier = (struct sigaction){.sa_handler = SIG_DFL};
    sigset_t mask;
    sigorset(&mask, &context->uc_sigmask, &action.sa_mask);
    if (!(action.sa_flags & SA_NODEFER))
        sigaddset(&mask, number);
    pthread_sigmask(SIG_SETMASK, &mask, NULL);
    if (action.sa_flags & SA_SIGINFO)
        action.sa_sigaction(number, info, context);
    else
        action.sa_handler(number);
}

static bess_db *find_owner(const void *address)
{
    for (const struct attempt *attempt = attempt_innermost(); attempt; attempt = attempt->outer)
        each_member (db, attempt->db->group)
            if (!handle_inherited(db) && fault_is_ours(db, address))
                return db;
    return NULL;
}

static void on_fault(struct sigaction *earlier, int number, siginfo_t *info, ucontext_t *context)
{
    int saved_errno = errno;
    bess_db *db = info->si_code > 0 ? find_owner(info->si_addr) : NULL;
    if (!db) {
        bess_foreign_fault(earlier, number, info, context);
        errno = saved_errno;
        return;
    }
    struct fault fault = {db, info->si_addr, is_store(context), BESS_OK, NULL};
    fault_in_hand = &fault;
    if (on_alternate_stack(context))
        serve_on_own_stack(&fault);
    else
        serve();
    fault_in_hand = NULL;
    errno = saved_errno;
    if (fault.status) {
        pthread_sigmask(SIG_SETMASK, &context->uc_sigmask, NULL);
        attempt_unwind(fault.db, fault.status);
    }
}

#define DEFINE_ENTRY(n)                                                                                      \
    static void entry_##n(int number, siginfo_t *info, void *context)                                        \
    {                                                                                                        \
        on_fault(&displaced[n], number, info, context);                                                      \
    }
DEFINE_ENTRY(0)
DEFINE_ENTRY(1)
DEFINE_ENTRY(2)
DEFINE_ENTRY(3)

static void (*const entries[ENTRY_COUNT])(int, siginfo_t *, void *) = {entry_0, entry_1, entry_2, entry_3};

static void swap_view(uintptr_t from, uintptr_t to)
{
    for (size_t i = 0; i < VIEWS_MAX; i++) {
        uintptr_t expected = from;
        if (atomic_compare_exchange_strong(&views[i], &expected, to))
            return;
    }
}

static uintptr_t view_start(const bess_db *db)
{
    return (uintptr_t)guarded_at(db, 0) - GRAVEYARD_BYTES;
}

/* ENTRY_COUNT if the present handler is not the library's. */
static size_t installed_entry(void)
{
    struct sigaction current = {0};
    sigaction(SIGSEGV, NULL, &current);
    size_t entry = 0;
    while (entry < ENTRY_COUNT && entries[entry] != current.sa_sigaction)
        entry++;
    return entry;
}

static void install(void)
{
    if (installed_entry() < ENTRY_COUNT)
        return;
    struct sigaction action = {.sa_sigaction = entries[next_entry],
                               .sa_flags = SA_SIGINFO | SA_ONSTACK | SA_RESTART};
    sigaction(SIGSEGV, &action, &displaced[next_entry]);
    next_entry = (next_entry + 1) % ENTRY_COUNT;
}

static void uninstall(void)
{
    size_t entry = installed_entry();
    if (entry == ENTRY_COUNT)
        return;
    sigaction(SIGSEGV, &displaced[entry], NULL);
    next_entry = entry;
}

static void lock_handler(void)
{
    pthread_mutex_lock(&mutex);
}

static void unlock_handler(void)
{
    pthread_mutex_unlock(&mutex);
}

/* A child's own first handle must install the handler again if the child has replaced it. */
static void start_child(void)
{
    watchers = 0;
    unlock_handler();
}

__attribute__((constructor)) static void survive_forks(void)
{
    pthread_atfork(lock_handler, unlock_handler, start_child);
}

int signals_watch(bess_db *db)
{
    db->fault_stack = memory_alloc(FAULT_STACK_BYTES);
    if (!db->fault_stack)
        return fail_memory();
    swap_view(0, view_start(db));
    lock_handler();
    /* Only for the first handle. A handler that came later is taken to pass faults on to this one. */
    if (watchers++ == 0)
        install();
    unlock_handler();
    return BESS_OK;
}

void signals_unwatch(bess_db *db)
{
    if (!db->fault_stack)
        return;
    memory_free(db->fault_stack, FAULT_STACK_BYTES);
    swap_view(view_start(db), 0);
    lock_handler();
    if (--watchers == 0)
        uninstall();
    unlock_handler();
}
