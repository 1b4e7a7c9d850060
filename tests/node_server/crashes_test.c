/* Programs, node servers and page servers, killed and stopped at random in any mix. */
#include "tests/node_server/ledgers.h"

/* In the order in which they are started. */
enum { NEAR = HOME, FAR, DAEMONS, PROCESSES = DAEMONS + PROGRAMS };
enum { ROUNDS = 8, LEASE_US = 300000, GIVING_UP_US = 3200000 };

static pid_t processes[PROCESSES];

/* Another test may have the port for a moment. */
static bool try_to_serve(int ledger)
{
    static const char ready[] = "listening on 127.0.0.1:";
    char listen[32], line[READY_LINE_BYTES];
    snprintf(listen, sizeof listen, "127.0.0.1:%d", office->ports[ledger]);
    processes[ledger] =
        daemon_start((const char *[]){"bess", "serve", ledger == EAST ? "east" : "west", "--listen", listen,
                                      "--lease", "300ms", "--cache", "256K", NULL},
                     line);
    if (strncmp(line, ready, strlen(ready)) != 0) {
        ck_assert_msg(child_wait(processes[ledger]) == 1 && strstr(serve_said(), "in use"), "%s",
                      serve_said());
        return false;
    }
    office->ports[ledger] = (int)strtol(line + strlen(ready), NULL, 10);
    return true;
}

static void start(int process)
{
    if (process >= DAEMONS)
        processes[process] = program_start(process - DAEMONS);
    else if (process >= NEAR)
        processes[process] = node_start(
            process == NEAR ? "near" : "far",
            (const char *[]){"--cache", process == NEAR ? "512K" : "8M", "--log-size", "1M", NULL});
    else
        await(try_to_serve(process));
}

static bool all_have_passed(const int64_t *marks)
{
    for (int i = 0, end; i < PROCESSES; i++)
        if (waitpid(processes[i], &end, WNOHANG))
            ck_abort_msg("process %d has ended with %#x: %s", i, end,
                         i < DAEMONS ? serve_said() : child_errors());
    for (int i = 0; i < PROGRAMS; i++)
        if (office->successes[i] <= marks[i])
            return false;
    return true;
}

static void await_every_program(void)
{
    int64_t marks[PROGRAMS];
    for (int i = 0; i < PROGRAMS; i++)
        marks[i] = office->successes[i] + 1;
    await(all_have_passed(marks));
}

/* A bit for each process, of which about a quarter are set. */
static uint64_t choose_victims(uint64_t *state)
{
    uint64_t half = random_next(state);
    return half & random_next(state);
}

static void signal_all(uint64_t victims, int signal)
{
    for (int i = 0; i < PROCESSES; i++)
        require(!(victims >> i & 1) || kill(processes[i], signal) == 0);
}

/* A daemon that is asked to stop while others are down may be unable to close its databases, and says so. */
static void crash(uint64_t victims, uint64_t *state)
{
    uint64_t asked = victims & choose_victims(state) & ((1 << DAEMONS) - 1);
    signal_all(asked, SIGTERM);
    if (asked)
        usleep(random_below(state, 10000));
    signal_all(victims & ~asked, SIGKILL);
    for (int i = 0; i < PROCESSES; i++) {
        if (!(victims >> i & 1))
            continue;
        int end = child_wait(processes[i]);
        ck_assert_msg(asked >> i & 1 ? end == 0 || end == 1 : end == -SIGKILL, "process %d ended with %d: %s",
                      i, end, i < DAEMONS ? serve_said() : child_errors());
        start(i);
    }
}

/* For long enough that leases run out; and rarely, that programs give up on their node servers. */
static void pause_some(uint64_t victims, bool is_long, uint64_t *state)
{
    signal_all(victims, SIGSTOP);
    usleep(is_long ? GIVING_UP_US : random_below(state, 2 * (uint64_t)LEASE_US));
    signal_all(victims, SIGCONT);
}

static void end_all(void)
{
    office->closing = true;
    for (int i = DAEMONS; i < PROCESSES; i++)
        expect_end(processes[i], 0);
    ledgers_audit(false);
    for (int i = DAEMONS; i-- > 0;)
        node_end(processes[i], SIGTERM);
    shell("! grep -A30 -e Sanitizer -e 'runtime error' said >&2");
}

START_TEST(books_balance_whoever_is_killed)
{
    uint64_t state = test_seed() + _i;
    ledgers_create();
    for (int i = 0; i < PROCESSES; i++)
        start(i);
    for (int round = 0; round < ROUNDS; round++) {
        await_every_program();
        usleep(random_below(&state, 100000));
        if (round % 4 == 1)
            pause_some(choose_victims(&state) | 1U << random_below(&state, DAEMONS), _i % 4 == 1, &state);
        uint64_t victims = choose_victims(&state);
        crash(round % 2 ? victims | 1U << round / 2 % DAEMONS : random_next(&state) << DAEMONS, &state);
        while (random_below(&state, 2)) { /* again, during recovery */
            usleep(random_below(&state, 40000));
            crash(choose_victims(&state), &state);
        }
    }
    await_every_program();
    end_all();

    shell("rm -r near.log far.log");
    ledgers_audit(true);
    for (int i = 0; i < LEDGERS; i++)
        expect_exit(0, "check", "--strict", ledger_path(i));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, books_balance_whoever_is_killed, 0, (int)soak());
}
