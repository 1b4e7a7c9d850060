#include "oo1/network/child.h"

#include "oo1/host/host.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

bool child_start(struct child *child, const char *name, child_work *work, const void *argument)
{
    int ends[2];
    *child = (struct child){0};
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0)
        return complain("could not make a socket for %s: %s", name, strerror(errno));
    fflush(NULL);
    pid_t parent = getpid(), pid = fork();
    if (pid == 0) {
        close(ends[0]);
        bool tied = setsid() > 0 && prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && getppid() == parent;
        exit(!(tied && work(ends[1], argument)));
    }
    int error = errno;
    close(ends[1]);
    if (pid < 0) {
        close(ends[0]);
        return complain("could not start a process for %s: %s", name, strerror(error));
    }
    *child = (struct child){name, pid, ends[0]};
    return true;
}

void child_dismiss(const struct child *child)
{
    if (child->pid) /* closing would not do, since later children have copies of this end */
        shutdown(child->socket, SHUT_WR);
}

static bool reap(struct child *child, int *status)
{
    int error = waitpid(child->pid, status, 0) < 0 ? errno : 0;
    close(child->socket);
    child->pid = 0;
    return !error || complain("could not wait for %s: %s", child->name, strerror(error));
}

bool child_kill(struct child *child)
{
    int status;
    if (!child->pid || kill(child->pid, SIGKILL) != 0)
        return complain("could not kill %s", child->name);
    return reap(child, &status) && ((WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL) ||
                                    complain("%s ended before it was killed", child->name));
}

bool child_finish(struct child *child)
{
    if (!child->pid)
        return true;
    child_dismiss(child);
    int status;
    if (!reap(child, &status))
        return false;
    if (WIFSIGNALED(status))
        return complain("%s died: %s", child->name, strsignal(WTERMSIG(status)));
    return WEXITSTATUS(status) == 0 || complain("%s failed", child->name);
}

bool send_whole(int socket, const void *data, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t sent = send(socket, (const char *)data + done, size - done, MSG_NOSIGNAL);
        if (sent <= 0)
            return false;
        done += (size_t)sent;
    }
    return true;
}

bool receive_whole(int socket, void *data, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t received = recv(socket, (char *)data + done, size - done, 0);
        if (received <= 0)
            return false;
        done += (size_t)received;
    }
    return true;
}
