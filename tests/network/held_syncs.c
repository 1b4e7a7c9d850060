/* Preloaded into a server: while the file "hold" exists, whatever syncs makes the file "held" and waits.
 * While the file "fail" exists, it then fails. */
#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

static bool wait_for_release(void)
{
    if (access("hold", F_OK) == 0)
        close(open("held", O_WRONLY | O_CREAT, 0644));
    while (access("hold", F_OK) == 0)
        usleep(2000);
    if (access("fail", F_OK) != 0)
        return true;
    errno = EIO;
    return false;
}

int fsync(int fd)
{
    return wait_for_release() ? (int)syscall(SYS_fsync, fd) : -1;
}

int fdatasync(int fildes)
{
    return wait_for_release() ? (int)syscall(SYS_fdatasync, fildes) : -1;
}

ssize_t pwritev2(int fd, const struct iovec *iodev, int count, off_t offset, int flags)
{
    if (flags & RWF_DSYNC && !wait_for_release())
        return -1;
    return syscall(SYS_pwritev2, fd, iodev, count, offset, 0L, flags);
}
