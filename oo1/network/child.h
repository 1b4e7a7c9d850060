/* A child process, and a socket to it. Start one only while no database is open, so that there is one thread.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

struct child {
    const char *name; /* for messages */
    pid_t pid;        /* 0 if it is not running */
    int socket;
};

typedef bool child_work(int socket, const void *argument);

/* The child is killed if this process dies. The terminal's signals do not reach it, so that a server outlasts
 * its nodes when the run is interrupted. */
bool child_start(struct child *child, const char *name, child_work *work, const void *argument);

/* Ends the child's input, which asks it to finish. */
void child_dismiss(const struct child *child);

/* Dismisses it and waits for it. True if it succeeded, or was not running. */
bool child_finish(struct child *child);

/* Ends it as a crash would, and waits for it. False if it had ended in another way. */
bool child_kill(struct child *child);

/* All of the bytes or false, without a message: the other end's going is not always a failure. */
bool send_whole(int socket, const void *data, size_t size);
bool receive_whole(int socket, void *data, size_t size);
