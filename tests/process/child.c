#include "tests/process/child.h"

#include <fcntl.h>
#include <glob.h>
#include <grp.h>
#include <poll.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/resource.h>
#include <sys/stat.h>

enum { NOBODY = 65534, GATE_LIMIT_MS = 200000, ERRORS_MAX = 3500 };

/* The caller is one of them. */
static size_t count_running_threads(void)
{
    glob_t threads;
    size_t count = 0;
    if (glob("/proc/self/task/*/stat", 0, NULL, &threads) != 0)
        return 0;
    for (size_t i = 0; i < threads.gl_pathc; i++) {
        char line[512] = "";
        FILE *file = fopen(threads.gl_pathv[i], "r");
        count += file && fgets(line, sizeof line, file) && !strstr(line, ") S ");
        if (file)
            fclose(file);
    }
    globfree(&threads);
    return count;
}

/* A thread that is starting takes the address sanitizer's allocator lock, and a fork leaves that taken for
 * good. */
static void let_threads_settle(void)
{
    for (int polls = 0; SANITIZED && polls < 1000 && count_running_threads() > 1; polls++)
        usleep(1000);
}

pid_t child_fork(void)
{
    let_threads_settle();
    require(fflush(NULL) == 0);
    pid_t child = fork();
    require(child >= 0);
    if (child)
        return child;
    (void)unlink("errors"); /* it may be another user's */
    int errors = open("errors", O_WRONLY | O_CREAT | O_APPEND, 0644);
    require(errors >= 0 && dup2(errors, STDERR_FILENO) == STDERR_FILENO && close(errors) == 0);
    require(setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}) == 0);
    return 0;
}

pid_t child_start(void (*work)(int variant), int variant)
{
    pid_t child = child_fork();
    if (child)
        return child;
    work(variant);
    _exit(0);
}

pid_t child_spawn(const char *const *arguments, void (*prepare)(void))
{
    pid_t child = child_fork();
    if (child)
        return child;
    require(dup2(STDERR_FILENO, STDOUT_FILENO) == STDOUT_FILENO);
    if (prepare)
        prepare();
    execvp(arguments[0], (char *const *)arguments);
    perror(arguments[0]);
    _exit(127);
}

int child_wait(pid_t child)
{
    int status;
    require(waitpid(child, &status, 0) == child);
    return WIFEXITED(status) ? WEXITSTATUS(status) : -WTERMSIG(status);
}

const char *child_errors(void)
{
    static char text[ERRORS_MAX];
    int errors = open("errors", O_RDONLY);
    ssize_t size = errors < 0 ? 0 : read(errors, text, sizeof text - 1);
    require(size >= 0 && (errors < 0 || close(errors) == 0));
    text[size] = '\0';
    return text;
}

void expect_end_at(pid_t child, int wanted, int line)
{
    int end = child_wait(child);
    if (end != wanted)
        ck_abort_msg("line %d: the child ended with %d, not %d: %s", line, end, wanted, child_errors());
}

struct gate gate_make(void)
{
    struct gate gate;
    require(pipe(gate.ends) == 0);
    return gate;
}

void gate_open(struct gate gate)
{
    require(write(gate.ends[1], "", 1) == 1);
}

void gate_pass(struct gate gate)
{
    char byte;
    require(poll(&(struct pollfd){.fd = gate.ends[0], .events = POLLIN}, 1, GATE_LIMIT_MS) == 1);
    require(read(gate.ends[0], &byte, 1) == 1);
}

void *shared_memory(size_t size)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    require(memory != MAP_FAILED);
    return memory;
}

void become_ordinary_user(void)
{
    if (geteuid() != 0)
        return;
    require(chmod(".", 0777) == 0);
    if (setgroups(0, NULL) || setgid(NOBODY) || setuid(NOBODY)) {
        cannot_run("root may not become another user");
        _exit(0);
    }
    require(prctl(PR_SET_DUMPABLE, 1) == 0); /* as for any process that the user starts */
}

void shell(const char *command)
{
    expect_end(child_spawn((const char *[]){"sh", "-c", command, NULL}, NULL), 0);
}

void cannot_run(const char *why)
{
    printf("%s cannot run here: %s\n", tcase_name(), why);
    require(fflush(stdout) == 0);
}

bool child_may_be_traced(void)
{
    pid_t child = child_fork();
    if (!child)
        _exit(ptrace(PTRACE_TRACEME, 0, NULL, NULL) != 0);
    bool allowed = child_wait(child) == 0;
    if (!allowed)
        cannot_run("ptrace is refused");
    return allowed;
}
