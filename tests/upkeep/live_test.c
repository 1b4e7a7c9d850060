/* Upkeep over the network, while other nodes run. */
#include "tests/node_server/machine.h"
#include "tests/upkeep/notes.h"

#include <fcntl.h>
#include <termios.h>

enum { GARDENERS = 3, ROUNDS = SANITIZED ? 4 : 10 };

static struct {
    _Atomic bool stop;
    _Atomic uint32_t days[GARDENERS];
} * board;

static void tend_garden(int number)
{
    static const char *const ways[GARDENERS] = {"log=own&cache=256K", "node=node", "callback=read"};
    struct garden garden = garden_new((char[]){(char)('x' + number), 0}, test_seed() + (uint64_t)number);
    bess_db *db = open_or_create(uri("db?wait=120s&%s", ways[number]));
    for (int day = 0; !board->stop && day < 100000; day++) {
        garden_day(db, &garden);
        board->days[number]++;
        usleep(5000);
    }
    garden_verify(db, &garden);
    expect_ok(bess_close(db));
}

static void await_a_day_of_each(void)
{
    for (int i = 0; i < GARDENERS; i++) {
        uint32_t days = board->days[i];
        await(board->days[i] > days);
    }
}

START_TEST(others_work_through_compactions_moves_and_a_server_crash)
{
    board = shared_memory(sizeof *board);
    uint64_t random = test_seed() + (uint64_t)_i;
    pid_t node = machine_start(NULL), gardeners[GARDENERS];
    make_areas("served/db");
    for (int i = 0; i < GARDENERS; i++)
        gardeners[i] = child_start(tend_garden, i);
    bess_db *db = _i ? attach(false) : join("upkeep");
    for (int round = 0; round < ROUNDS; round++) {
        await_a_day_of_each();
        expect_ok(garden_upkeep(db, &random));
        if (round == ROUNDS / 2) {
            serve_end(SIGKILL);
            serve_start();
        }
    }
    expect_exit(0, "move", uri("db?wait=120s"), "b");
    expect_exit(0, "compact", uri("db?wait=120s"));
    await_a_day_of_each();
    board->stop = true;
    for (int i = 0; i < GARDENERS; i++)
        expect_end(gardeners[i], 0);
    expect_ok(bess_close(db));
    machine_end(node);
    require(disk_use("served/db/areas/b") > 8192);
}
END_TEST

static struct gate holding, asked;

static int hold_one_object(bess_db *db, void *unused)
{
    (void)unused;
    BESS_REF(int64_t) ref = bess_root(db, "held", NULL);
    int64_t *value = bess_write(db, *ref, sizeof *value);
    gate_open(holding);
    gate_pass(asked);
    *value = 42;
    return 0;
}

static void hold(int unused)
{
    (void)unused;
    bess_db *db = join("holder");
    expect_ok(bess_run(db, 0, hold_one_object, NULL));
    expect_ok(bess_close(db));
}

/* The held one is alone in the second of two sparse segments. */
static int make_held(bess_db *db, void *unused)
{
    (void)unused;
    void *refs[254];
    for (int i = 0; i < 254; i++)
        refs[i] = bess_new_array(db, &bess_byte_type, 8);
    for (int i = 1; i < 252; i++)
        bess_delete(db, refs[i]);
    bess_set_root(db, "neighbour", refs[252]);
    bess_set_root(db, "held", refs[253]);
    return 0;
}

static int resize_root(bess_db *db, void *name)
{
    bess_resize(db, bess_root(db, name, NULL), 100);
    return 0;
}

static int read_held(bess_db *db, void *unused)
{
    (void)unused;
    return **(BESS_REF(int64_t))bess_root(db, "held", NULL) != 42;
}

static int move_something(bess_db *db, int how)
{
    return how ? bess_run(db, 0, resize_root, how == 1 ? "held" : "neighbour") : bess_compact(db, NULL, NULL);
}

START_TEST(moving_an_object_waits_for_object_locks_on_its_page)
{
    serve_start();
    holding = gate_make();
    asked = gate_make();
    bess_db *db = open_or_create(uri("db?log=mover&wait=300ms"));
    expect_ok(bess_run(db, 0, make_held, NULL));
    pid_t holder = child_start(hold, 0);
    gate_pass(holding);
    expect_status(move_something(db, _i), BESS_BUSY);
    gate_open(asked);
    expect_end(holder, 0);
    expect_ok(move_something(db, _i));
    expect_ok(bess_run(db, 0, read_held, NULL));
    expect_sound(db);
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
}
END_TEST

static int terminal;

static void use_terminal(void)
{
    int end = open(ptsname(terminal), O_RDWR | O_NOCTTY);
    require(end >= 0 && dup2(end, STDERR_FILENO) >= 0);
}

static void read_terminal_until(const char *words)
{
    char text[4096] = "";
    for (size_t size = 0; !strstr(text, words);) {
        ssize_t step = read(terminal, text + size, sizeof text - 1 - size);
        ck_assert_msg(step > 0, "no \"%s\" in: %s", words, text);
        size += (size_t)step;
    }
}

static bool catches_sigint(pid_t process)
{
    char path[64], line[256];
    unsigned long long caught = 0;
    snprintf(path, sizeof path, "/proc/%d/status", (int)process);
    FILE *status = fopen(path, "r");
    require(status);
    bool is_bess = false;
    while (fgets(line, sizeof line, status)) {
        is_bess |= !strcmp(line, "Name:\tbess\n");
        if (!strncmp(line, "SigCgt:", 7))
            caught = strtoull(line + 7, NULL, 16);
    }
    fclose(status);
    return is_bess && caught >> (SIGINT - 1) & 1;
}

/* The terminal's output is stopped, so the command waits in its first line of progress for the signal. */
START_TEST(long_commands_show_progress_and_stop_on_ctrl_c)
{
    serve_start();
    bess_db *db = open_or_create(uri("db?log=writer"));
    notes_write(db, (struct notes){BESS_MAIN, 20000, 128, 1});
    size_t left = notes_thin(db, BESS_MAIN, 80);
    expect_ok(bess_close(db));
    make_areas("served/db");

    terminal = posix_openpt(O_RDWR | O_NOCTTY);
    require(terminal >= 0 && !grantpt(terminal) && !unlockpt(terminal));
    char where[100];
    snprintf(where, sizeof where, "%s", uri("db?log=command&wait=60s"));
    const char *words[][5] = {{BIN_DIR "/bess", "compact", where},
                              {BIN_DIR "/bess", "move", where, "a"},
                              {BIN_DIR "/bess", "check", where}};
    int end = open(ptsname(terminal), O_RDWR | O_NOCTTY);
    require(end >= 0 && tcflow(end, TCOOFF) == 0);
    pid_t command = child_spawn(words[_i], use_terminal);
    await(catches_sigint(command));
    require(kill(command, SIGINT) == 0 && tcflow(end, TCOON) == 0);
    read_terminal_until("\r\033[Kbess: interrupted");
    expect_end(command, 1);
    require(!node_row("command"));
    command = child_spawn(words[_i], use_terminal);
    read_terminal_until((const char *[]){"\rcompacting: ", "\rmoving: ", "\rchecking: "}[_i]);
    expect_end(command, 0);

    db = join("writer");
    require(notes_read(db, BESS_MAIN) == left);
    expect_sound(db);
    expect_ok(bess_close(db));
    serve_end(SIGTERM);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, others_work_through_compactions_moves_and_a_server_crash, 0, 2);
    tcase_add_loop_test(tests, moving_an_object_waits_for_object_locks_on_its_page, 0, 3);
    tcase_add_loop_test(tests, long_commands_show_progress_and_stop_on_ctrl_c, 0, 3);
}
