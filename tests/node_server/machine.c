#include "tests/node_server/machine.h"

#include <fcntl.h>

enum { WORDS_MAX = 20 };

static void become_daemon(const char *const *words, int output)
{
    int errors = open("said", O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0644);
    require(errors >= 0 && dup2(errors, STDERR_FILENO) >= 0 && dup2(output, STDOUT_FILENO) >= 0);
    execv(BIN_DIR "/bess", (char **)words);
    _exit(127);
}

pid_t daemon_start(const char *const *words, char line[READY_LINE_BYTES])
{
    int ends[2];
    require(pipe2(ends, O_CLOEXEC) == 0);
    pid_t daemon = fork();
    require(daemon >= 0);
    if (!daemon)
        become_daemon(words, ends[1]);
    memset(line, 0, READY_LINE_BYTES);
    require(close(ends[1]) == 0 && read(ends[0], line, READY_LINE_BYTES - 1) >= 0 && close(ends[0]) == 0);
    return daemon;
}

pid_t node_start(const char *name, const char *const *more)
{
    char log[64], own[64], line[READY_LINE_BYTES], wanted[READY_LINE_BYTES];
    snprintf(log, sizeof log, "%s.log", name);
    snprintf(own, sizeof own, "%s.own", name);
    const char *words[WORDS_MAX] = {"bess", "node", "--socket", name, "--log", log, "--own", own};
    for (size_t i = 0; more && more[i]; i++)
        words[8 + i] = more[i];
    pid_t node = daemon_start(words, line);
    snprintf(wanted, sizeof wanted, "listening on %s\n", name);
    ck_assert_msg(!strcmp(line, wanted), "the node did not start: %s", serve_said());
    return node;
}

pid_t node_start_with(const char *library)
{
    require(!setenv("LD_PRELOAD", library, 1) && !setenv("ASAN_OPTIONS", "verify_asan_link_order=0", 1));
    pid_t node = node_start("node", NULL);
    require(!unsetenv("LD_PRELOAD"));
    return node;
}

void node_end(pid_t node, int signal)
{
    require(kill(node, signal) == 0);
    int end = child_wait(node);
    ck_assert_msg(end == (signal == SIGKILL ? -SIGKILL : 0), "the node ended with %d: %s", end, serve_said());
}

pid_t machine_start(const char *const *more)
{
    serve_start();
    cells_create(uri("db?log=maker&wait=60s"));
    return node_start("node", more);
}

void machine_end(pid_t node)
{
    node_end(node, SIGTERM);
    shell("rm -r node.log");
    expect_exit(0, "check", uri("db?wait=60s"));
    serve_end(SIGTERM);
}

bess_db *attach(bool copies)
{
    bess_db *db;
    expect_ok(bess_open(uri("db?node=node&wait=60s&access=%s", copies ? "copy" : "shared"), 0, &db));
    return db;
}
