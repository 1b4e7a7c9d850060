/* Child processes for tests. A failed check in a child fails the test, with the child's message. */
#pragma once

#include "tests/support/support.h"

#include <errno.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#ifdef __SANITIZE_ADDRESS__
enum { SANITIZED = true };
#else
enum { SANITIZED = false };
#endif

/* Like fork. The child leaves no core, its standard error goes to the file "errors", and it must _exit. */
pid_t child_fork(void);

/* Runs `work` in a child, which exits with 0 if that returns. */
pid_t child_start(void (*work)(int variant), int variant);

/* Runs a program in a child, with both of its outputs in "errors". */
pid_t child_spawn(const char *const *arguments, void (*prepare)(void));

/* The exit status, or minus the signal that killed it. */
int child_wait(pid_t child);

/* What the last child wrote to "errors", as far as a message has room for it. */
const char *child_errors(void);

#define expect_end(child, wanted) expect_end_at((child), (wanted), __LINE__)
void expect_end_at(pid_t child, int wanted, int line);

#define expect_errors(part)                                                                                  \
    ck_assert_msg(strstr(child_errors(), (part)), "\"%s\" is not in: %s", (part), child_errors())

/* One process waits at a gate until another opens it. Make it before the fork. */
struct gate {
    int ends[2];
};

struct gate gate_make(void);
void gate_open(struct gate gate);
void gate_pass(struct gate gate);

/* Zeroed memory that later children share with this process. It is never freed. */
void *shared_memory(size_t size);

/* Gives up root for good, if the process has it, and keeps the right to write to the working folder. */
void become_ordinary_user(void);

void shell(const char *command);

/* Says that this machine cannot run the case. CTest then lists the suite as skipped, unless it fails. */
void cannot_run(const char *why);

/* Calls cannot_run if not. */
bool child_may_be_traced(void);
